-- A sketch's rollups are members of one sorted set, in the form of a bucket's:
--
--   start  0  token  first_bucket  last_bucket  bytes  0  0
--
-- A published one is scored by its level and its start, and is current: whatever changes a bucket
-- retires the rollups over it. A retired one, or one that is still being written, is a bare token
-- whose score is negative, and tells when its key may go.
--
-- A release from before rollups commits without retiring any. So they count only while the meta's
-- `tracked` names these levels and its own `sequence`, which each later commit carries on.

local LEVEL, FAR = 2 ^ 42, 2 ^ 40

local function parse_widths(levels)
  local widths = {}
  for width in string.gmatch(levels, '%d+') do widths[#widths + 1] = tonumber(width) end
  return widths
end

local function tracking(levels, sequence)
  return levels .. '@' .. sequence
end

-- Levels count from 0.
local function score(level, start)
  return digits(level * LEVEL + 2 * FAR + start)
end

local function discard_at(time)
  return digits(time - LEVEL)
end

local function retire(rollups, members)
  for _, member in ipairs(members) do
    redis.call('ZADD', rollups, discard_at(0), string.match(member, '^%S+ 0 (%S+)'))
    redis.call('ZREM', rollups, member)
  end
end

-- Retires every rollup that has any part of a span. `seen` spares a second look at one.
local function retire_over(rollups, widths, start, stop, seen)
  for place, width in ipairs(widths) do
    local first = score(place - 1, start - start % width)
    if not seen[first] then
      seen[first] = true
      retire(rollups, redis.call('ZRANGEBYSCORE', rollups, first, score(place - 1, stop - 1)))
    end
  end
end

-- The members that cover a span, in order, up to `limit` of them: the widest rollups of the levels
-- from `lowest` to below `above` that lie within it, and buckets where there is none.
local function cover(index, rollups, widths, lifetime, start, stop, lowest, above, limit)
  local members = {}

  local function walk(level, from, to)
    if from >= to or #members == limit then return end
    if level < lowest then
      local room = limit < 0 and -1 or limit - #members
      local found = redis.call('ZRANGEBYSCORE', index, digits(from), digits(to - 1), 'LIMIT', 0, room)
      for _, member in ipairs(found) do members[#members + 1] = member end
      return
    end
    local width = widths[level + 1]
    if to - from >= width then
      for _, member in ipairs(redis.call('ZRANGEBYSCORE', rollups, score(level, from), score(level, to - width))) do
        local at = tonumber(string.match(member, '^%S+'))
        if not has_expired(at, lifetime) then
          walk(level - 1, from, at)
          if #members == limit then return end
          members[#members + 1], from = member, at + width
        end
      end
    end
    walk(level - 1, from, to)
  end

  walk(above - 1, start, stop)
  return members
end

local function identity(members)
  local words = {}
  for at, member in ipairs(members) do words[at] = string.match(member, '^%S+ %S+ %S+') end
  return table.concat(words, ' ')
end

-- The meta's `horizons` has a tier's width and a time in turn: before that time, buckets may be as
-- wide as that. Gives them moved on to include those in `more`.
local function later_horizons(horizons, more)
  local ends, words = {}, {}
  for width, time in string.gmatch(horizons .. ' ' .. more, '(%d+) (%S+)') do
    if not ends[width] then words[#words + 1] = width end
    ends[width] = math.max(ends[width] or -FAR, tonumber(time))
  end
  for at, width in ipairs(words) do words[at] = width .. ' ' .. digits(ends[width]) end
  return table.concat(words, ' ')
end

-- Whether all of its cells are there: a failover may have lost the last steps that wrote them.
local function is_staged(rollups, key, token, count)
  return redis.call('ZSCORE', rollups, token) and redis.call('HLEN', key) == tonumber(count)
end

local function unstage(rollups, key, token)
  redis.call('UNLINK', key)
  redis.call('ZREM', rollups, token)
end

-- Has a key expire with the bucket that starts at `start`.
local function expire_with(key, start, lifetime)
  if lifetime == 0 then return redis.call('PERSIST', key) end
  redis.call('EXPIREAT', key, digits(start + lifetime))
end
