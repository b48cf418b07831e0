#!lua flags=allow-oom
-- One step of removing the rollups that are retired or expired, or all of a deleted sketch's.
-- Gives the tokens to name in the step after it.
--
-- KEYS  rollups, then the keys to remove
-- ARGV  lifetime, or -1 for all; the levels; then the tokens of those keys

local rollups, lifetime = KEYS[1], tonumber(ARGV[1])
if redis.call('TYPE', rollups).ok ~= 'zset' then
  if lifetime < 0 then redis.call('UNLINK', rollups) end
  return {}
end
if #KEYS > 1 then
  redis.call('UNLINK', unpack(KEYS, 2))
  redis.call('ZREM', rollups, unpack(ARGV, 3))
end
if lifetime < 0 then
  retire(rollups, redis.call('ZRANGEBYSCORE', rollups, 0, '+inf', 'LIMIT', 0, 500))
elseif lifetime > 0 then
  for level = 0, #parse_widths(ARGV[2]) - 1 do
    redis.call('ZREMRANGEBYSCORE', rollups, score(level, -FAR), score(level, now - lifetime))
  end
end
return redis.call('ZRANGEBYSCORE', rollups, '-inf', lifetime < 0 and -1 or discard_at(now), 'LIMIT', 0, 500)
