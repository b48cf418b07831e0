#!lua flags=allow-oom
-- What a change has to work on next: buckets, and after them rollups, whose scores are all higher.
-- When there is nothing, it closes the change, and no step of it can run after that.
--
-- KEYS  meta, index, rollups, reviser, removals
-- ARGV  the worker, the lowest score to work on and the one past the highest, how many members to
--       give, the lifetime, the removal as JSON, seconds to keep that

local LEASE_SECONDS = 2

local meta, index, rollups, lease, removals = unpack(KEYS)
local worker, start, stop, count, lifetime, removal, seconds = unpack(ARGV)
local cursor, removed, removed_at = unpack(redis.call('HMGET', meta, 'cursor', 'removed', 'removed_at'))
if not removed then return { 'gone' } end

if cursor then
  local holder = redis.call('GET', lease)
  if holder and holder ~= worker then return { 'taken' } end
  if redis.call('PTTL', lease) < 500 * LEASE_SECONDS then redis.call('SET', lease, worker, 'EX', LEASE_SECONDS) end
  local from = math.max(tonumber(string.match(cursor, '^%S+')), tonumber(start))
  for _, set in ipairs({ index, rollups }) do
    local found = redis.call('ZRANGEBYSCORE', set, digits(from), '(' .. stop, 'LIMIT', 0, count)
    if #found > 0 then
      local past = digits(redis.call('ZSCORE', set, found[#found]) + 1)
      return { set == index and 'buckets' or 'rollups', cursor, past, table.concat(found, '\n') }
    end
    from = math.max(from, FAR)
  end

  if lifetime ~= '0' then expire_index(meta, index, tonumber(lifetime)) end
  if tonumber(removed) > 0 then
    local time = redis.call('TIME')
    removed_at = digits(math.max(1e6 * time[1] + time[2], (removed_at or 0) + 1))
    redis.call('HSET', meta, 'removed_at', removed_at)
    redis.call('ZREMRANGEBYSCORE', removals, '-inf', digits(1e6 * (now - seconds - 1)))
    redis.call('ZADD', removals, removed_at, removal)
    redis.call('EXPIRE', removals, seconds + 1)
  end
  redis.call('HDEL', meta, 'cursor')
  redis.call('DEL', lease)
end
-- A write that always happens, for WAIT to cover.
redis.call('HSET', meta, 'removed', removed)
return { 'done', removed, removed_at or 0 }
