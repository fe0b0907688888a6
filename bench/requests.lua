-- wrk's script. Its arguments: method, path, a file with one "token account" a line, and for writes the number of
-- notes in a request and the body's head, one note, and tail. In a note, @ID is a new key and @OWNER the account.

local method, path, count, head, tail
local before_id, after_id
local callers, sent = {}, 0
local LETTERS = "abcdefghijklmnopqrstuvwxyz0123456789"
local TRIPLES = {}

function init(args)
  math.randomseed(os.time())
  method, path, count, head, tail = args[1], args[2], tonumber(args[4] or 0), args[5], args[7]
  if count > 0 then
    before_id, after_id = args[6]:match("^(.*)@ID(.*)$")
  end
  for line in io.lines(args[3]) do
    local token, account = line:match("(%S+) (%S+)")
    local headers = { Authorization = "Bearer " .. token, ["Content-Type"] = "application/json" }
    local rest = after_id and after_id:gsub("@OWNER", account)
    local own = path:gsub("@OWNER", account)
    table.insert(callers, { headers = headers, path = own, after_id = rest, read = wrk.format(method, own, headers) })
  end
  for a in LETTERS:gmatch(".") do
    for b in LETTERS:gmatch(".") do
      for c in LETTERS:gmatch(".") do
        table.insert(TRIPLES, a .. b .. c)
      end
    end
  end
end

-- Random, as real clients' keys are: counting up would flatter every index.
local function new_key()
  local function triple()
    return TRIPLES[math.random(#TRIPLES)]
  end
  return triple() .. triple() .. triple() .. triple() .. triple()
end

function request()
  sent = sent + 1
  local caller = callers[sent % #callers + 1]
  if count == 0 then
    return caller.read
  end
  local parts = { head }
  for n = 1, count do
    parts[#parts + 1] = n == 1 and before_id or "," .. before_id
    parts[#parts + 1] = new_key()
    parts[#parts + 1] = caller.after_id
  end
  parts[#parts + 1] = tail
  return wrk.format(method, caller.path, caller.headers, table.concat(parts))
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"succeeded":%d,"failed":%d,"seconds":%f,"p50":%f,"p99":%f}',
    summary.requests - errors.status, errors.status + errors.timeout + errors.read + errors.write,
    summary.duration / 1e6, latency:percentile(50) / 1e3, latency:percentile(99) / 1e3
  ))
end
