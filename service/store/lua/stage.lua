#!lua
-- Writes some of the cells of a rollup that is not published yet. Gives 1, or 0 where the sketch or
-- the cells before these are gone.
--
-- KEYS  meta, rollups, the rollup
-- ARGV  its token, how many cells came before these, the cells

local STAGING_SECONDS = 600

local meta, rollups, key = unpack(KEYS)
if redis.call('EXISTS', meta) == 0 or redis.call('HLEN', key) < tonumber(ARGV[2]) then return 0 end
-- A copy of this call that arrives after the rollup was published must leave it alone.
if redis.call('EXISTS', key) == 1 and not redis.call('ZSCORE', rollups, ARGV[1]) then return 0 end
redis.call('ZADD', rollups, discard_at(now + STAGING_SECONDS), ARGV[1])
write_cells(key, ARGV[3])
redis.call('EXPIRE', key, 2 * STAGING_SECONDS)
return 1
