#!lua flags=allow-oom
-- Publishes a rollup, if the cover of its span is still the one that was merged. Gives 1 or 0.
-- Upkeep never looks below a rollup, so one above the lowest level must not cover an unfolded log.
--
-- KEYS  meta, index, rollups, the rollup
-- ARGV  lifetime, the levels, its level, its span's start and end, the identity of that cover, its
--       token, its member, how many cells it has

local meta, index, rollups, key = unpack(KEYS)
local lifetime, level, start, stop = tonumber(ARGV[1]), tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
local token, member = ARGV[7], ARGV[8]
if redis.call('ZSCORE', rollups, member) then return 1 end

local function is_ready()
  local members = cover(index, rollups, parse_widths(ARGV[2]), lifetime, start, stop, 1, level, -1)
  for _, part in ipairs(level > 0 and members or {}) do
    local head, base = string.match(part, '^%S+ (%S+) %S+ (%S+)')
    if head ~= '0' and head ~= base then return false end
  end
  return identity(members) == ARGV[6]
end

local sequence, tracked, rolled = unpack(redis.call('HMGET', meta, 'sequence', 'tracked', 'rolled'))
if not is_staged(rollups, key, token, ARGV[9]) then return 0 end
if not sequence or tracked ~= tracking(ARGV[2], sequence) or has_expired(start, lifetime) or not is_ready() then
  unstage(rollups, key, token)
  return 0
end

local place = score(level, start)
retire(rollups, redis.call('ZRANGEBYSCORE', rollups, place, place))
redis.call('ZADD', rollups, place, member)
redis.call('ZREM', rollups, token)
expire_with(key, start, lifetime)
-- A commit to a later bucket need not look for rollups.
if not rolled or tonumber(rolled) < stop then redis.call('HSET', meta, 'rolled', digits(stop)) end
return 1
