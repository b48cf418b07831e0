#!lua
-- Appends the writes of several requests. Each is applied whole or not at all, and gets a result.
--
-- KEYS[1]  the commit queue's writers; the plan points to the other keys by position
-- ARGV     writer, sequence, seconds to keep receipts, plan (see commits.py), log entries...
--
-- Lua has no rollback, so all writes are first judged against copies of the bookkeeping, and
-- nothing is written before the last part of this script.

local WRITER_SECONDS = 600

local writers, writer, sequence = KEYS[1], ARGV[1], tonumber(ARGV[2])

local function remember(reply)
  redis.call('HSET', writers, writer, cmsgpack.pack({ sequence, now, reply }))
  redis.call('EXPIRE', writers, WRITER_SECONDS)
  return reply
end

local last_commit = redis.call('HGET', writers, writer)
if last_commit then
  local last = cmsgpack.unpack(last_commit)
  -- A commit that is sent again writes again, so that a WAIT after it covers the first.
  if last[1] == sequence then return remember(last[3]) end
  if last[1] > sequence then return redis.error_reply('ERR a later commit came first') end
end

local function next_token(token)
  return string.sub(redis.sha1hex(token .. writer .. ARGV[2]), 1, 12)
end

local DAMAGED = { damaged = true, appended = {} }

local function load_sketch(at, lifetime, levels)
  local meta, index = KEYS[at], KEYS[at + 1]
  local fields = redis.call('HMGET', meta,
    'sequence', 'token', 'ingested', 'weight', 'bytes', 'tracked', 'rolled', 'horizons', 'dropped')
  if not fields[1] then return false end
  local is_empty = redis.call('ZCARD', index) == 0
  if is_empty then
    -- The index expires with the last of its buckets, and nothing else may take it away.
    if lifetime == 0 and fields[5] ~= '0' then return DAMAGED end
    fields[4], fields[5] = '0', '0'
  end
  local expired, expired_bytes = expired_buckets(index, lifetime, 1000)
  local dropped, lapsed = tonumber(fields[9]) or -FAR, 0
  if lifetime > 0 and (is_empty or #expired > 0) then dropped, lapsed = last_expired(meta, index, lifetime) end
  local weight = parse_total(fields[4])
  for _, bucket in ipairs(expired) do weight = subtract_total(weight, bucket.weight) end
  return {
    meta = meta, index = index, rollups = KEYS[at + 2], snapshots = KEYS[at + 3],
    lifetime = lifetime, levels = levels,
    is_tracked = fields[6] == tracking(levels, fields[1]), rolled = tonumber(fields[7]) or -FAR,
    horizons = fields[8] or '', expired = expired, dropped = dropped, lapsed = lapsed,
    changed = {},
    sequence = fields[1] + 0, token = assert(fields[2]), bytes = fields[5] - expired_bytes,
    ingested = parse_total(fields[3]), weight = weight,
  }
end

local function load_bucket(sketch, at, id, max_groups, is_unreadable)
  if not sketch or sketch.damaged or has_expired(id, sketch.lifetime) then return false end
  local log, cells, bucket = KEYS[at], KEYS[at + 1], find_bucket(sketch.index, id)
  if bucket then
    if is_unreadable or not is_whole(bucket, log, cells) then return DAMAGED end
  else
    -- Keys can outlive their place in the index where the clock has stepped forward and back.
    local has_keys = redis.call('EXISTS', log, cells) > 0
    if has_keys and tonumber(id) > sketch.dropped then return DAMAGED end
    bucket = parse_bucket(id .. ' 0 - 0 - 0 0 0')
    bucket.member, bucket.has_leftovers = nil, has_keys
  end
  bucket.log, bucket.cells, bucket.total = log, cells, parse_total(bucket.weight)
  bucket.group_count = bucket.member and redis.call('HLEN', cells) or 0
  bucket.max_groups, bucket.known = max_groups, {}
  bucket.knows_all = bucket.group_count == 0
  bucket.places, bucket.appended = {}, {}
  return bucket
end

-- Keys that hold what no script wrote must fail their own sketch, not the whole commit.
local function guarded(load, ...)
  local is_sound, loaded = pcall(load, ...)
  if is_sound then return loaded end
  return DAMAGED
end

local plan = cmsgpack.unpack(ARGV[4])
local sketches, buckets, any_sketch = {}, {}, false
for number, fields in ipairs(plan[1]) do
  sketches[number] = guarded(load_sketch, unpack(fields))
  any_sketch = any_sketch or sketches[number]
end
for number, fields in ipairs(plan[2]) do
  buckets[number] = guarded(load_bucket, sketches[fields[1]], unpack(fields, 2))
end

-- Finds out which of these groups a bucket has: all at once, unless they are few among its many.
local function learn_groups(bucket, groups)
  local known = bucket.known
  if bucket.knows_all then return known end
  if 8 * #groups >= bucket.group_count then
    for _, group in ipairs(redis.call('HKEYS', bucket.cells)) do known[group] = true end
    bucket.knows_all = true
  else
    for _, group in ipairs(groups) do
      known[group] = known[group] or redis.call('HEXISTS', bucket.cells, group) == 1
    end
  end
  return known
end

-- Notes the cells that an entry could take past a size. A cell grows by no more than its changes
-- take, and any of the log may be its own.
local function find_full(bucket, entry, max_bytes, full)
  local size, sizes = #ARGV[entry[2]], entry[5]
  if bucket.cell_bytes + bucket.log_bytes + size <= max_bytes then return end
  for place, group in ipairs(entry[3]) do
    local bytes = redis.call('HSTRLEN', bucket.cells, group) + (sizes and sizes[place] or size)
    if bytes + bucket.log_bytes > max_bytes then
      full[#full + 1] = { tonumber(bucket.id), group }
      return
    end
  end
end

-- Why one sketch cannot take its part of a write, if it cannot.
local function objection(number, records, weight, max_bytes, entries, _, _, refuses_expired)
  local sketch, crowded, full, expired = sketches[number], {}, {}, {}
  if not sketch then return 'gone' end
  if sketch.damaged then return 'damaged' end
  if not add_total(sketch.ingested, records) or not add_total(sketch.weight, weight) then
    return 'overflow'
  end
  for _, entry in ipairs(entries) do
    local bucket = buckets[entry[1]]
    if bucket then
      if bucket.damaged then return 'damaged' end
      if max_bytes > 0 then find_full(bucket, entry, max_bytes, full) end
      local room, known = bucket.max_groups - bucket.group_count, learn_groups(bucket, entry[3])
      for _, group in ipairs(entry[3]) do
        if not known[group] then
          room = room - 1
          if room < 0 then crowded[#crowded + 1] = { tonumber(bucket.id), group } end
        end
      end
    elseif refuses_expired then
      local id = tonumber(plan[2][entry[1]][3])
      for _, group in ipairs(entry[3]) do expired[#expired + 1] = { id, group } end
    end
  end
  if #expired > 0 then return 'expired', expired end
  if #full > 0 then return 'full', full end
  if #crowded > 0 then return 'crowded', crowded end
end

local function note_skips(sketch, counts, last_error)
  sketch.skipped = sketch.skipped or {}
  for at = 1, #counts, 2 do
    sketch.skipped[counts[at]] = (sketch.skipped[counts[at]] or 0) + counts[at + 1]
  end
  if last_error ~= '' then sketch.last_error = last_error end
end

local function accept(number, records, _, _, entries, horizons, skips)
  local sketch = sketches[number]
  sketch.ingested = add_total(sketch.ingested, records)
  sketch.written = true
  if skips then note_skips(sketch, unpack(skips)) end
  if horizons ~= '' then sketch.horizons = later_horizons(sketch.horizons, horizons) end
  for _, entry in ipairs(entries) do
    local bucket, data = buckets[entry[1]], ARGV[entry[2]]
    if bucket then
      if #bucket.appended == 0 then table.insert(sketch.changed, bucket) end
      bucket.head, bucket.head_token = bucket.head + 1, next_token(bucket.head_token)
      table.insert(bucket.appended, bucket.head_token)
      table.insert(bucket.appended, data)
      bucket.log_bytes, sketch.bytes = bucket.log_bytes + #data, sketch.bytes + #data
      bucket.total = add_total(bucket.total, entry[4])
      sketch.weight = add_total(sketch.weight, entry[4])
      local known, places = bucket.known, bucket.places
      for _, group in ipairs(entry[3]) do
        if not known[group] then
          known[group], bucket.group_count = true, bucket.group_count + 1
          -- An empty cell holds the group's place until compaction fills it.
          places[#places + 1] = group
          places[#places + 1] = ''
        end
      end
    end
  end
end

local function judge(parts, at, key, fingerprint, answer, superseded)
  local receipt = at and find_receipt(at, key)
  if receipt and receipt[1] ~= fingerprint then return { 'key_reused' } end
  if receipt and receipt[4] ~= superseded then
    -- A sender that never stops retrying must never be counted again.
    issue_receipt(at, key, receipt)
    return { 'duplicate', receipt[2], receipt[3], receipt[4] }
  end
  for place, part in ipairs(parts) do
    local reason, cells = objection(unpack(part))
    if reason then return { 'refused', reason, place - 1, cells or {} } end
  end
  for _, part in ipairs(parts) do accept(unpack(part)) end
  if not answer or #parts == 0 then return { 'stored' } end
  local first = sketches[parts[1][1]]
  local ingested = format_total(first.ingested)
  if at then issue_receipt(at, key, { fingerprint, ingested, first.bytes, answer }) end
  return { 'stored', ingested, first.bytes }
end

local results, backlogs = {}, {}
for number, write in ipairs(plan[3]) do results[number] = judge(unpack(write)) end
for number, bucket in ipairs(buckets) do
  if bucket and #bucket.appended > 0 then
    table.insert(backlogs,
      { number - 1, bucket.head - bucket.base, bucket.log_bytes, bucket.cell_bytes })
  end
end

-- Everything is decided. From here on the script writes, and nothing can fail.

local function write_bucket(sketch, bucket)
  if bucket.has_leftovers then redis.call('UNLINK', bucket.log, bucket.cells) end
  redis.call('RPUSH', bucket.log, unpack(bucket.appended))
  write_words(bucket.cells, bucket.places)
  bucket.weight = format_total(bucket.total)
  save_bucket(sketch.index, bucket)
  if sketch.lifetime > 0 then
    local expires = digits(tonumber(bucket.id) + sketch.lifetime)
    redis.call('EXPIREAT', bucket.log, expires)
    redis.call('EXPIREAT', bucket.cells, expires)
  end
end

local function keep_track(sketch)
  local widths, seen = nil, {}
  for _, bucket in ipairs(sketch.changed) do
    local id = tonumber(bucket.id)
    if id < sketch.rolled then
      widths = widths or parse_widths(sketch.levels)
      retire_over(sketch.rollups, widths, id, id + 1, seen)
    end
  end
  redis.call('HSET', sketch.meta, 'tracked', tracking(sketch.levels, digits(sketch.sequence + 1)))
end

local function write_skips(sketch)
  for reason, count in pairs(sketch.skipped) do
    local before = tonumber(redis.call('HGET', sketch.meta, reason)) or 0
    redis.call('HSET', sketch.meta, reason, digits(before + count))
  end
  if sketch.last_error then
    redis.call('HSET', sketch.meta, 'last_error', digits(now) .. ' ' .. sketch.last_error)
  end
end

local function write_sketch(sketch)
  -- A failure here loses the snapshots, and no write.
  pcall(note_changes, sketch.snapshots, sketch.sequence, sketch.changed)
  for _, bucket in ipairs(sketch.changed) do write_bucket(sketch, bucket) end
  for _, bucket in ipairs(sketch.expired) do redis.call('ZREM', sketch.index, bucket.member) end
  note_expired(sketch.meta, sketch.dropped, sketch.lapsed)
  if sketch.lifetime > 0 and #sketch.changed > 0 then
    expire_index(sketch.meta, sketch.index, sketch.lifetime)
  end
  if sketch.skipped then write_skips(sketch) end
  if sketch.is_tracked then keep_track(sketch) end
  if sketch.horizons ~= '' then redis.call('HSET', sketch.meta, 'horizons', sketch.horizons) end
  redis.call('HSET', sketch.meta,
    'sequence', digits(sketch.sequence + 1), 'token', next_token(sketch.token),
    'ingested', format_total(sketch.ingested), 'weight', format_total(sketch.weight),
    'bytes', digits(sketch.bytes))
end

local function forget_idle_writers()
  local all = redis.call('HGETALL', writers)
  for at = 1, #all, 2 do
    if cmsgpack.unpack(all[at + 1])[2] < now - WRITER_SECONDS then
      redis.call('HDEL', writers, all[at])
    end
  end
end

local reply = cmsgpack.pack({ results, backlogs })
-- A commit to deleted sketches must leave no key behind.
if not any_sketch and #sketches > 0 then return reply end
for _, sketch in ipairs(sketches) do
  if sketch and sketch.written then write_sketch(sketch) end
end
write_receipts(tonumber(ARGV[3]))
if not last_commit then forget_idle_writers() end
return remember(reply)
