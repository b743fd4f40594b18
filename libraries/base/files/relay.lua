-- Requests that HAProxy makes itself. They go through the frontend `relay`, which hands each to the
-- backend that it names, so they are balanced, retried and encrypted like any other.

local SOCKET = "unix@relay.sock"
local HOP_BY_HOP = { "connection", "content-length", "expect", "te", "transfer-encoding", "upgrade" }

---@alias Headers table<string, table|nil> Each header's lines, counted from 0 as HAProxy does

--- A reply's body; nil if it is cut short or longer than the limit.
---@param socket Socket
---@param headers Headers
---@param limit integer
---@return string|nil
local function read_body(socket, headers, limit)
  local function read(size)
    local bytes = size == 0 and "" or size and size <= limit and socket:receive(size)
    return bytes and #bytes == size and bytes or nil
  end
  if headers["content-length"] then return read(tonumber(headers["content-length"][0])) end
  local body = ""
  while #body <= limit do
    if headers["transfer-encoding"] then
      local chunk = read(tonumber((socket:receive("*l") or ""):match("^%x+") or "", 16))
      if not chunk or chunk == "" then return chunk and body end
      body = body .. chunk
      socket:receive("*l")
    else
      local byte = socket:receive(1)
      if not byte or byte == "" then return body end
      body = body .. byte
    end
  end
end

local MAX_HOPS = 4

---@class Relayed
---@field method string
---@field target string
---@field headers Headers
---@field body string|nil
---@field seconds number
---@field max_reply integer|nil Reads the reply's body, if it is no longer than this

--- Sends a request, and gives the reply; nothing if none came in time.
---@param backend string
---@param request Relayed
---@return integer|nil status, Headers|nil headers, string|nil body
function bowline.relay(backend, request)
  local headers, lines = {}, { request.method .. " " .. request.target .. " HTTP/1.1" }
  for name, values in pairs(request.headers) do headers[name] = values end
  for _, name in ipairs(HOP_BY_HOP) do headers[name] = nil end
  -- A URL can lead back to the route that names it.
  local hops = (headers["x-bowline-hops"] or {})[0] or ""
  if #hops >= MAX_HOPS then return end
  headers["x-bowline-hops"] = { [0] = hops .. "+" }
  headers["x-bowline-relay"], headers.connection = { [0] = backend }, { [0] = "close" }
  headers["content-length"] = request.body and { [0] = #request.body }
  for name, values in pairs(headers) do
    for index = 0, #values do lines[#lines + 1] = name .. ": " .. values[index] end
  end

  local socket = core.tcp()
  socket:settimeout(request.seconds)
  local status, replied = nil, {}
  if socket:connect(SOCKET) and socket:send(table.concat(lines, "\r\n") .. "\r\n\r\n" .. (request.body or "")) then
    status = tonumber((socket:receive("*l") or ""):match("^HTTP/%S+ (%d+)")) --[[@as integer|nil]]
  end
  while status do
    local line = socket:receive("*l")
    if line == "" then break end
    local name, value = (line or ""):match("^([^:]+):%s*(.*)$")
    if not name then
      status = nil
    elseif replied[name] then
      table.insert(replied[name], value)
    else
      replied[name] = { [0] = value }
    end
  end
  local body = status and request.max_reply and read_body(socket, replied, request.max_reply)
  socket:close()
  return status, replied, body
end

local MIRROR_SECONDS = 10
-- Below what fills the buffer, so that a chunked body is never taken for whole when it is not.
local MAX_BODY = 8192
local MAX_MIRRORS = 512
local mirrors_under_way = 0

bowline.step(150, "mirrors", function(request, mirrors)
  request.mirrors = request.mirrors or {}
  for _, mirror in ipairs(mirrors) do
    if math.random() < mirror.share then
      table.insert(request.mirrors, mirror)
      request.txn:set_var("txn.mirror", true)
      if not mirror.without_body then request.txn:set_var("txn.mirror_body", true) end
    end
  end
end)

-- Runs once the body is in. A request with a large one is not mirrored.
core.register_action("mirror", { "http-req" }, function(txn)
  local request, body = bowline.request(txn), txn.f:req_body() or ""
  local is_whole = #body == (txn.f:req_body_size() or 0) and #body <= MAX_BODY
  for _, mirror in ipairs(request.mirrors or {}) do
    local copy = {
      method = txn.f:method(),
      target = not mirror.target and txn.f:pathq() or bowline.expand_target(request, mirror.target),
      headers = txn.http:req_get_headers(),
      body = #body > 0 and not mirror.without_body and body or nil,
      seconds = MIRROR_SECONDS,
    }
    if mirror.host then copy.headers.host = { [0] = bowline.expand(request, mirror.host) } end
    if copy.target and (is_whole or mirror.without_body) and mirrors_under_way < MAX_MIRRORS then
      mirrors_under_way = mirrors_under_way + 1
      core.register_task(function()
        pcall(bowline.relay, mirror.backend, copy)
        mirrors_under_way = mirrors_under_way - 1
      end)
    end
  end
end)
