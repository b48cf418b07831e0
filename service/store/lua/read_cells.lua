#!lua flags=no-writes
-- More cells of one rollup, or of one bucket, provided that its history still holds the caller's
-- position. Gives the cells, and how many of the groups they are of.
--
-- KEYS  index, log, cells; or a rollup
-- ARGV  budget, the bucket's id, a position's number and token, groups, and the base after which the
--       caller has the log. A failover can take back a compaction, and leave cells from before that.

local cells, bytes = KEYS[#KEYS], math.huge
if #KEYS > 1 then
  local bucket = find_bucket(KEYS[1], ARGV[2])
  if not bucket or not holds(bucket, KEYS[2], tonumber(ARGV[3]), ARGV[4])
    or bucket.base < tonumber(ARGV[6]) or not is_whole(bucket, KEYS[2], cells) then
    return false
  end
  bytes = bucket.cell_bytes
elseif redis.call('EXISTS', cells) == 0 then
  return false
end
return { read_cells(cells, cmsgpack.unpack(ARGV[5]), bytes, tonumber(ARGV[1])) }
