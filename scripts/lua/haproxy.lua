---@meta
-- The parts of HAProxy's Lua API that the bundled libraries use, for the type checker and for editors.

---@class HTTP
---@field req_get_headers fun(self: HTTP): Headers
---@field req_add_header fun(self: HTTP, name: string, value: string)
---@field req_set_header fun(self: HTTP, name: string, value: string)
---@field req_del_header fun(self: HTTP, name: string)
---@field req_set_path fun(self: HTTP, path: string)
---@field req_set_query fun(self: HTTP, query: string)
---@field res_get_headers fun(self: HTTP): Headers
---@field res_add_header fun(self: HTTP, name: string, value: string)
---@field res_set_header fun(self: HTTP, name: string, value: string)
---@field res_del_header fun(self: HTTP, name: string)
---@field [string] function

---@class TXN
---@field f table<string, fun(self: any, ...): any> The sample fetches
---@field sf table<string, fun(self: any, ...): string> The same, as strings
---@field c table<string, fun(self: any, ...): any> The converters
---@field http HTTP
---@field get_var fun(self: TXN, name: string): any
---@field set_var fun(self: TXN, name: string, value: any)
---@field unset_var fun(self: TXN, name: string)
---@field get_priv fun(self: TXN): any
---@field set_priv fun(self: TXN, value: any)
---@field done fun(self: TXN, reply?: table)

---@class Socket
---@field settimeout fun(self: Socket, seconds: number)
---@field connect fun(self: Socket, address: string, port?: integer): integer|nil
---@field send fun(self: Socket, data: string): integer|nil
---@field receive fun(self: Socket, pattern: string|integer): string|nil
---@field close fun(self: Socket)

---@class Map
---@field new fun(file: string, method: integer): Map
---@field lookup fun(self: Map, key: string): string|nil
---@field _str integer
---@field _beg integer
Map = {}

---@class Regex
---@field new fun(pattern: string, case_sensitive: boolean): boolean, Regex
---@field exec fun(self: Regex, subject: string): boolean
---@field match fun(self: Regex, subject: string): boolean, table
Regex = {}

---@class Core
---@field register_action fun(name: string, events: string[], run: fun(txn: TXN, ...: string), arguments?: integer)
---@field register_fetches fun(name: string, run: fun(txn: TXN, ...: string): any)
---@field register_converters fun(name: string, run: fun(value: any, ...: string): any)
---@field register_task fun(run: function)
---@field tcp fun(): Socket
---@field now fun(): { sec: integer, usec: integer }
core = {}

--- The base library defines this ahead of the files.
---@class Bowline
---@field routes Map
---@field policies Map
---@field salt string
bowline = {}
