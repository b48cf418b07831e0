#!lua flags=allow-oom
-- The moment of a change. The meta moves to the new revision's key, so every script that is run for
-- the old revision finds the sketch gone. It also moves where the change has to lapse, so that all
-- who try it find the same outcome.
--
-- KEYS  the old meta, the new meta, index, claim, revision
-- ARGV  the plan: [the old lifetime, the old levels, the new levels, the new tiers' widths,
--       the most that horizons may be or false, spans that must be empty]; the new revision

local old, meta, index, claim, pointer = unpack(KEYS)
local lifetime, old_levels, levels, tiers, most, empty = unpack(cmsgpack.unpack(ARGV[1]))
local sequence, token, tracked, horizons =
  unpack(redis.call('HMGET', old, 'sequence', 'token', 'tracked', 'horizons'))
if not sequence then return end

local lapses, kept = false, {}
for width, time in string.gmatch(horizons or '', '(%d+) (%S+)') do
  lapses = lapses or (most and tonumber(time) > (most[tonumber(width)] or -FAR))
  for _, tier in ipairs(tiers) do
    if tier == tonumber(width) then kept[#kept + 1] = width .. ' ' .. time end
  end
end
for _, span in ipairs(empty) do
  lapses = lapses or redis.call('ZCOUNT', index, digits(span[1]), digits(span[2] - 1)) > 0
end
local next_sequence, next_token = digits(sequence + 1), string.sub(redis.sha1hex(token .. meta), 1, 12)
local dropped, lapsed = last_expired(old, index, lifetime)

-- Everything is decided. From here on the script writes, and nothing can fail.

redis.call('RENAME', old, meta)
redis.call('SET', pointer, ARGV[2])
redis.call('DEL', claim)
redis.call('HSET', meta, 'sequence', next_sequence, 'token', next_token, 'removed', lapses and -1 or 0)
if tracked == tracking(old_levels, sequence) and (lapses or levels == old_levels) then
  redis.call('HSET', meta, 'tracked', tracking(old_levels, next_sequence))
end
if lapses then return redis.call('HDEL', meta, 'cursor') end
redis.call('HSET', meta, 'cursor', digits(-FAR) .. ' 0')
if horizons then redis.call('HSET', meta, 'horizons', table.concat(kept, ' ')) end
note_expired(meta, dropped, lapsed)
-- An index that has expired must not pass for a lost one, once there is no `keep`.
if lifetime ~= 0 and redis.call('EXISTS', index) == 0 then redis.call('HSET', meta, 'bytes', 0, 'weight', 0) end
redis.call('PERSIST', index)
