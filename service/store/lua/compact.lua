#!lua flags=allow-oom
-- Swaps in cells that were folded up to a position, and with the last of them trims the log.
-- Gives the number of buckets swapped. For the others, another worker, an expiry or a failover came
-- between. Gives -1 where the sketch was deleted or changed.
--
-- KEYS  meta, index, claim, then the log and the cells of each bucket
-- ARGV  the plan, then the cells of each bucket
--
-- The plan is [the compactor, the number of this step from 0, whether it is the last, swaps]. A swap
-- is [id, the base that was read, the new base and its token, the bytes of the entries between them,
-- the bytes that the cells had, and their growth]. Only a lone bucket is swapped in several steps.
--
-- A cell records the position that it has reached, so readers stay right between the steps. The
-- claim proves that all earlier steps stand, and that no other compactor has written over them.

local CLAIM_SECONDS = 30

local meta, index, claim = KEYS[1], KEYS[2], KEYS[3]
local compactor, step, is_last, swaps = unpack(cmsgpack.unpack(ARGV[1]))
if redis.call('EXISTS', meta) == 0 then return -1 end

local in_steps = step > 0 or not is_last
if in_steps then
  local holder = redis.call('GET', claim)
  -- This very step, sent again after a lost reply.
  if holder == compactor .. ' ' .. step then return 1 end
  if holder ~= (step > 0 and compactor .. ' ' .. (step - 1)) then return 0 end
end

local swapped, total_growth = 0, 0

local function swap(log, cells, packed, id, base, target, token, log_bytes, cell_bytes, growth)
  local bucket = find_bucket(index, id)
  if not bucket or bucket.base ~= base or bucket.cell_bytes ~= cell_bytes
    or not is_whole(bucket, log, cells) or not holds(bucket, log, target, token) then
    if in_steps then redis.call('DEL', claim) end
    return
  end
  write_cells(cells, packed)
  bucket.cell_bytes = cell_bytes + growth
  if is_last then
    redis.call('LTRIM', log, 2 * (target - base), -1)
    bucket.base, bucket.base_token = target, token
    bucket.log_bytes, growth = bucket.log_bytes - log_bytes, growth - log_bytes
    if in_steps then redis.call('DEL', claim) end
  else
    redis.call('SET', claim, compactor .. ' ' .. step, 'EX', CLAIM_SECONDS)
  end
  save_bucket(index, bucket)
  swapped, total_growth = swapped + 1, total_growth + growth
end

for number, fields in ipairs(swaps) do
  swap(KEYS[2 * number + 2], KEYS[2 * number + 3], ARGV[number + 1], unpack(fields))
end
if total_growth ~= 0 then redis.call('HINCRBY', meta, 'bytes', digits(total_growth)) end
return swapped
