-- Has the index expire with its newest bucket. The meta notes when, so that an index that has gone
-- before its time is not taken for an empty one.
local function expire_index(meta, index, lifetime)
  local newest = redis.call('ZRANGE', index, -1, -1, 'WITHSCORES')[2]
  if not newest then return end
  redis.call('HSET', meta, 'expires', digits(newest + lifetime))
  redis.call('EXPIREAT', index, digits(newest + lifetime))
end
