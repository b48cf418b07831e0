-- Keys expire by Redis's clock, which may be ahead or may step. So the meta keeps times from which
-- a worker can tell that buckets went too soon: `expires` is when the index is due to go, `dropped`
-- is the newest bucket that has gone, and `lapsed` is when that one was due to.

-- Has the index expire with its newest bucket.
local function expire_index(meta, index, lifetime)
  local newest = redis.call('ZRANGE', index, -1, -1, 'WITHSCORES')[2]
  if not newest then return end
  redis.call('HSET', meta, 'expires', digits(newest + lifetime))
  redis.call('EXPIREAT', index, digits(newest + lifetime))
end

-- `dropped` and `lapsed`, with what has expired since they were noted. Both are 0 if nothing has.
local function last_expired(meta, index, lifetime)
  local dropped, lapsed, expires, bytes = unpack(redis.call('HMGET', meta, 'dropped', 'lapsed', 'expires', 'bytes'))
  dropped, lapsed = tonumber(dropped) or 0, tonumber(lapsed) or 0
  if lifetime <= 0 then return dropped, lapsed end
  local id = redis.call('ZREVRANGEBYSCORE', index, digits(now - lifetime), '-inf', 'WITHSCORES', 'LIMIT', 0, 1)[2]
  if expires and bytes ~= '0' and redis.call('EXISTS', index) == 0 then id = expires - lifetime end
  if not id then return dropped, lapsed end
  return math.max(dropped, tonumber(id)), math.max(lapsed, id + lifetime)
end

local function note_expired(meta, dropped, lapsed)
  if lapsed > 0 then redis.call('HSET', meta, 'dropped', digits(dropped), 'lapsed', digits(lapsed)) end
end
