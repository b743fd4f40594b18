-- Sends a script's own connections to the stand-ins, or to the listener that they were meant for.
-- `listeners` and `stand_in` are defined on a line before this one.

local function moved(address)
  local listener = listeners[(address:gsub("^unix@", ""))]
  return "unix@../" .. (listener or stand_in)
end

local socket_methods, client_methods

local tcp = core.tcp
core.tcp = function(...)
  local socket = tcp(...)
  if not socket_methods then
    socket_methods = getmetatable(socket).__index
    for _, name in ipairs({ "connect", "connect_ssl" }) do
      local connect = socket_methods[name]
      socket_methods[name] = function(self, address, port)
        return connect(self, moved(port and address .. ":" .. port or address))
      end
    end
  end
  return socket
end

local httpclient = core.httpclient
core.httpclient = function(...)
  local client = httpclient(...)
  if not client_methods then
    client_methods = getmetatable(client).__index
    for _, name in ipairs({ "get", "head", "put", "post", "delete" }) do
      local send = client_methods[name]
      client_methods[name] = function(self, request)
        local copy = {}
        for key, value in pairs(request) do copy[key] = value end
        copy.dst = moved(request.dst or request.url:match("://([^/?]*)") or "")
        return send(self, copy)
      end
    end
  end
  return client
end
