#!lua flags=no-writes
-- The cover of a span of a sketch, unless the sketch is still at the caller's position.
--
-- KEYS  meta, index, rollups
-- ARGV  the caller's sequence and token, lifetime, the levels, the span's start and end, the lowest
--       level to use and the one above the highest, the most members to give or -1, and the times
--       that no rollup may lie across (only with -1), and the caller's `lapsed`

local meta, index, rollups = unpack(KEYS)
local sequence, token, ingested, bytes, tracked, horizons, invalid = unpack(redis.call(
  'HMGET', meta, 'sequence', 'token', 'ingested', 'bytes', 'tracked', 'horizons', 'invalid'))
if not sequence then return { 'gone' } end
local lifetime = tonumber(ARGV[3])
local dropped, lapsed = last_expired(meta, index, lifetime)
if sequence == ARGV[1] and token == ARGV[2] and lapsed == tonumber(ARGV[11]) then
  return { 'same', horizons or '' }
end

local newest = redis.call('ZRANGE', index, -1, -1)[1]
-- Only expiry may take the index away. Without this, the sketch would read as exactly empty.
if not newest and lifetime == 0 and bytes ~= '0' then return { 'damaged' } end

local above = tracked == tracking(ARGV[4], sequence) and tonumber(ARGV[8]) or 0
local widths, from, members = parse_widths(ARGV[4]), tonumber(ARGV[5]), {}
-- A bucket that has expired would be cached as empty, and stay so if the clock stepped back.
if lifetime > 0 and ARGV[9] == '-1' then from = math.max(from, now - lifetime + 1) end
for edge in string.gmatch(ARGV[10] .. ' ' .. ARGV[6], '%S+') do
  local to = tonumber(edge)
  local found = cover(index, rollups, widths, lifetime,
    from, to, tonumber(ARGV[7]), above, tonumber(ARGV[9]))
  for _, member in ipairs(found) do members[#members + 1] = member end
  from = math.max(from, to)
end
newest = string.match(newest or '0', '^%S+')
return { 'moved', horizons or '', sequence, token, ingested, invalid or 0, newest, dropped, lapsed, members }
