#!lua flags=no-writes
-- For each bucket, what leads from the caller's position to a head that it saw: log entries alone
-- where that position is still in the log, and otherwise the folded cells too. For each rollup, its
-- cells. It stops after the one that passes the byte budget, and the caller asks again.
--
-- KEYS  meta, index, then the log and the cells of each bucket, or the key of each rollup
-- ARGV  budget, lifetime, plan: [groups or false, shape, the largest hash to read whole, the bytes
--       after which to break off a log, requests]
--       A bucket's request is [id, from, its token, to, its token], and a rollup's [bytes].
--
-- Each reply is [status, the base of the entries, entries, cells, groups that were not reached], and
-- where the log was broken off, the token of its last entry.

if redis.call('EXISTS', KEYS[1]) == 0 then return { 'gone' } end
local whole_budget, lifetime = tonumber(ARGV[1]), tonumber(ARGV[2])
local groups, shape, largest, longest, requests = unpack(cmsgpack.unpack(ARGV[3]))
local budget = whole_budget

local function only(status)
  return { status, 0, {}, '', {} }
end

local function read_hash(key, wanted, bytes)
  local cells, unread, done = nil, {}, nil
  if wanted then
    cells, done = read_cells(key, wanted, bytes, whole_budget)
    for at = done + 1, #wanted do unread[at - done] = wanted[at] end
  elseif bytes <= largest then
    cells = cmsgpack.pack(redis.call('HGETALL', key))
  else
    budget = budget - bytes
    return '', redis.call('HKEYS', key)
  end
  budget = budget - #cells
  return cells, unread
end

-- One by one where it may have to be broken off, since its entries can be of any size.
local function read_log(bucket, log, from, to)
  local entries, size, first, last = {}, 0, 2 * (from - bucket.base), 2 * (to - bucket.base) - 1
  local stride = bucket.log_bytes > longest and 2 or last - first + 1
  while first < last and size <= longest do
    local items = redis.call('LRANGE', log, first, first + stride - 1)
    for at = 2, #items, 2 do
      entries[#entries + 1], size = items[at], size + #items[at]
    end
    first = first + stride
  end
  budget = budget - size
  return entries, first < last and redis.call('LINDEX', log, first - 2) or ''
end

local function read_bucket(log, cells, id, from, from_token, to, to_token)
  if has_expired(id, lifetime) then return only('expired') end
  local bucket = find_bucket(KEYS[2], id)
  if bucket and not is_whole(bucket, log, cells) then return only('damaged') end
  if not bucket or not holds(bucket, log, to, to_token) then return only('overtaken') end
  local resumed = from <= to and holds(bucket, log, from, from_token)
  if not resumed then from = bucket.base end
  local entries, token = read_log(bucket, log, from, to)
  local found, unread = '', {}
  if not resumed and bucket.cell_bytes > 0 then found, unread = read_hash(cells, groups, bucket.cell_bytes) end
  return { resumed and 'resumed' or 'whole', from, entries, found, unread, token }
end

-- A rollup of one group has no total beside it. A caller that wants groups leaves the total out.
local function read_rollup(key, bytes)
  local count = redis.call('HLEN', key)
  if count == 0 then return only('overtaken') end
  return { 'whole', 0, {}, read_hash(key, shape == 'total' and count > 1 and { TOTAL } or groups, bytes) }
end

local replies, at = { 'found' }, 3
for _, request in ipairs(requests) do
  if #request == 1 then
    replies[#replies + 1], at = read_rollup(KEYS[at], request[1]), at + 1
  else
    replies[#replies + 1], at = read_bucket(KEYS[at], KEYS[at + 1], unpack(request)), at + 2
  end
  if budget <= 0 then break end
end
return replies
