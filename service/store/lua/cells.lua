-- Cells travel as one MessagePack list of groups and cells in turn, so that neither side handles
-- them one by one. `unpack` takes about 8,000 values, hence the slices.

local SLICE, TOTAL = 4000, '\255'

-- Reads the cells of a list of groups until a byte budget is spent, so that no script holds the
-- server for long. `most` bounds their bytes. Gives the cells, and how many groups they are of.
local function read_cells(key, groups, most, budget)
  local words, done = {}, 0
  local at_once = most <= budget and SLICE or 1
  while done < #groups and budget > 0 do
    local cells = redis.call('HMGET', key, unpack(groups, done + 1, math.min(done + at_once, #groups)))
    for _, cell in ipairs(cells) do
      done = done + 1
      if cell then
        words[#words + 1] = groups[done]
        words[#words + 1] = cell
        budget = budget - #cell
      end
    end
  end
  return cmsgpack.pack(words), done
end

local function write_words(key, words)
  for first = 1, #words, SLICE do
    redis.call('HSET', key, unpack(words, first, math.min(first + SLICE - 1, #words)))
  end
end

local function write_cells(key, packed)
  write_words(key, cmsgpack.unpack(packed))
end
