#!lua flags=no-writes
-- Reads buckets up to the heads that a snapshot has for them. Gives a status, and for each bucket
-- what the first argument asks for, or false if it has expired:
--
--   whole  the base of its entries, the entries, and its cells
--   log    the base of the entries after a given one, about a budget of them, and how many groups
--          the bucket had at that head
--   scan   the next cursor, and about a budget of cells from a given cursor
--
-- KEYS  meta, index, snapshots, then the log and the cells of each bucket
-- ARGV  what to read, the snapshot's id, lifetime, budget, the entry or the cursor, then a list of
--       [id, head, its token], then the entry up to which the caller takes the log to be folded

local MOST_WORDS = 20000

if redis.call('EXISTS', KEYS[1]) == 0 then return { 'gone' } end
local lifetime, budget = tonumber(ARGV[3]), tonumber(ARGV[4])

local function entries_of(bucket, log, from, to)
  local entries = {}
  if from >= to then return entries end
  local items = redis.call('LRANGE', log, 2 * (from - bucket.base), 2 * (to - bucket.base) - 1)
  for at = 2, #items, 2 do entries[at / 2] = items[at] end
  return entries
end

local read = {}

function read.whole(bucket, log, cells, head)
  local entries = entries_of(bucket, log, bucket.base, head)
  return { bucket.base, entries, cmsgpack.pack(redis.call('HGETALL', cells)) }
end

function read.log(bucket, log, cells, head)
  local from, entries = math.max(bucket.base, tonumber(ARGV[5])), {}
  while budget > 0 and from + #entries < head and #entries < 1000 do
    entries[#entries + 1] = redis.call('LINDEX', log, 2 * (from + #entries - bucket.base) + 1)
    budget = budget - #entries[#entries]
  end
  local _, _, groups = noted(KEYS[3], ARGV[2], bucket.id)
  return { from, entries, groups or redis.call('HLEN', cells) }
end

function read.scan(bucket, _, cells)
  local cursor, words = ARGV[5], {}
  local count = bucket.cell_bytes > budget / 64 * redis.call('HLEN', cells) and 1 or 16
  repeat
    local found = redis.call('HSCAN', cells, cursor, 'COUNT', count)
    cursor = found[1]
    for _, word in ipairs(found[2]) do words[#words + 1], budget = word, budget - #word end
  until cursor == '0' or budget <= 0 or #words >= MOST_WORDS
  return { cursor, cmsgpack.pack(words) }
end

local replies = { 'found' }
for number, wanted in ipairs(cmsgpack.unpack(ARGV[6])) do
  local id, head, token = unpack(wanted)
  local log, cells, reply = KEYS[2 * number + 2], KEYS[2 * number + 3], false
  if not has_expired(id, lifetime) then
    local bucket = find_bucket(KEYS[2], id)
    if bucket and not is_whole(bucket, log, cells) then return { 'damaged' } end
    if not bucket or not holds(bucket, log, head, token) then return { 'overtaken' } end
    if bucket.base < tonumber(ARGV[7]) then return { 'overtaken' } end
    reply = read[ARGV[1]](bucket, log, cells, head)
  end
  replies[number + 1] = reply
end
return replies
