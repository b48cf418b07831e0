#!lua
-- One step of filling a draft. Gives 'done' and the backlogs of the buckets that got an entry, or
-- why not. After a refusal the draft is good only for erasing, so this writes as it checks.
--
-- KEYS  meta, index, then the log and the cells of each bucket
-- ARGV  how many cells came before this step, how many with it, lifetime, the most bytes a bucket or
--       0, a token, the plan, then for each bucket its cells, or its groups and an entry
--
-- The plan is [whether there are entries, buckets]. A bucket is [id, weight, most groups, the bytes
-- of its cells].

local meta, index = KEYS[1], KEYS[2]
local lifetime, most_bytes = tonumber(ARGV[3]), tonumber(ARGV[4])
local sequence, filled, weight, bytes = unpack(redis.call('HMGET', meta, 'sequence', 'filled', 'weight', 'bytes'))
filled = tonumber(filled) or 0
-- Too few steps stand where a failover has lost some.
if not sequence or filled < tonumber(ARGV[1]) then return { 'gone' } end
if filled >= tonumber(ARGV[2]) then return { 'done' } end

local has_entries, plan = unpack(cmsgpack.unpack(ARGV[6]))
local reply, total, growth = { 'done' }, parse_total(weight), 0

local function add_cells(bucket, cells, packed, size)
  local words, before = cmsgpack.unpack(packed), bucket.member and redis.call('HLEN', cells) or 0
  write_words(cells, words)
  bucket.head, bucket.head_token, bucket.base, bucket.base_token = 1, ARGV[5], 1, ARGV[5]
  bucket.cell_bytes, growth = bucket.cell_bytes + size, growth + size
  return before + #words / 2
end

local function add_entry(bucket, log, cells, groups, entry)
  for _, group in ipairs(cmsgpack.unpack(groups)) do redis.call('HSETNX', cells, group, '') end
  bucket.head, bucket.head_token = bucket.head + 1, ARGV[5]
  redis.call('RPUSH', log, ARGV[5], entry)
  bucket.log_bytes, growth = bucket.log_bytes + #entry, growth + #entry
  table.insert(reply, { tonumber(bucket.id), bucket.head - bucket.base, bucket.log_bytes, bucket.cell_bytes })
end

local function fill(number, id, more_weight, most_groups, size)
  local log, cells = KEYS[2 * number + 1], KEYS[2 * number + 2]
  total = add_total(total, more_weight)
  if not total then return 'overflow' end
  local bucket, expected = find_bucket(index, id), nil
  if not bucket then
    bucket = parse_bucket(id .. ' 0 - 0 - 0 0 0')
    bucket.member = nil
  end
  if has_entries then
    add_entry(bucket, log, cells, ARGV[5 + 2 * number], ARGV[6 + 2 * number])
  else
    expected = add_cells(bucket, cells, ARGV[6 + number], size)
  end
  bucket.weight = format_total(add_total(parse_total(bucket.weight), more_weight))
  save_bucket(index, bucket)
  local groups = redis.call('HLEN', cells)
  if lifetime > 0 then
    redis.call('EXPIREAT', cells, digits(id + lifetime))
    if has_entries then redis.call('EXPIREAT', log, digits(id + lifetime)) end
  end
  if expected and groups ~= expected then return 'twice' end
  if most_groups > 0 and groups > most_groups then return 'crowded' end
  if most_bytes > 0 and bucket.cell_bytes + bucket.log_bytes > most_bytes then return 'full' end
end

for number, fields in ipairs(plan) do
  local refusal = not has_expired(fields[1], lifetime) and fill(number, unpack(fields))
  if refusal then
    redis.call('HSET', meta, 'filled', -1)
    return { refusal, tonumber(fields[1]) }
  end
end

if lifetime > 0 then expire_index(meta, index, lifetime) end
redis.call('HSET', meta, 'filled', ARGV[2], 'weight', format_total(total), 'bytes', digits(bytes + growth))
return reply
