#!lua flags=allow-oom
-- Gives up the claim of a compactor that stops between two steps, if it still has it.
--
-- KEYS  claim
-- ARGV  the compactor

local holder = redis.call('GET', KEYS[1])
if holder and holder:match('^%S+') == ARGV[1] then return redis.call('DEL', KEYS[1]) end
return 0
