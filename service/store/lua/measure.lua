#!lua flags=no-writes
-- A sketch's record count, the bytes of its state, its last error, and what it skipped by reason.
--
-- KEYS  meta, index
-- ARGV  lifetime, then the reasons

local fields = redis.call('HMGET', KEYS[1], 'ingested', 'bytes', 'last_error', unpack(ARGV, 2))
if not fields[1] then return false end
local _, expired_bytes = expired_buckets(KEYS[2], tonumber(ARGV[1]), -1)
fields[2] = redis.call('EXISTS', KEYS[2]) == 1 and tonumber(fields[2]) - expired_bytes or 0
return fields
