"""The actions of HTTP and TCP rules, and the steps of health checks."""


def bare(names: str) -> dict[str, str]:
    return {name: name for name in names.split()}


def taking(arguments: str, names: str) -> dict[str, str]:
    return {name: f"{name} {arguments}" for name in names.split()}


REPLY = "[content-type {return_content_type}] [{return_content_format}] [{return_content}] [{return_hdrs*hdr}]"
VARIABLE = "({var_scope}.{var_name})"
COUNTED = "[{sc_int}] [{sc_expr}]"

SHARED = {
    **bare("reject"),
    **taking("{expr}", "pause set-bc-mark set-bc-tos set-dst set-dst-port set-fc-mark set-fc-tos set-retries"),
    **taking("{expr}", "set-priority-class set-priority-offset set-src set-src-port"),
    "do-log": "do-log [profile {log_profile}]",
    "lua": "lua.{lua_action} [{lua_params}]",
    "sc-add-gpc": "sc-add-gpc({sc_idx},{sc_id}) " + COUNTED,
    "sc-inc-gpc": "sc-inc-gpc({sc_idx},{sc_id})",
    "sc-inc-gpc0": "sc-inc-gpc0({sc_id})",
    "sc-inc-gpc1": "sc-inc-gpc1({sc_id})",
    "sc-set-gpt": "sc-set-gpt({sc_idx},{sc_id}) " + COUNTED,
    "sc-set-gpt0": "sc-set-gpt0({sc_id}) " + COUNTED,
    "send-spoe-group": "send-spoe-group {spoe_engine} {spoe_group}",
    "set-bandwidth-limit": "set-bandwidth-limit {bandwidth_limit_name} [limit {bandwidth_limit_limit}]"
    " [period {bandwidth_limit_period}]",
    "set-log-level": "set-log-level {log_level}",
    "set-mark": "set-mark {mark_value}",
    "set-nice": "set-nice {nice_value}",
    "set-tos": "set-tos {tos_value}",
    "set-var-fmt": f"set-var-fmt{VARIABLE} {{var_format}}",
    "silent-drop": "silent-drop [rst-ttl {rst_ttl}]",
    "unset-var": f"unset-var{VARIABLE}",
    "use-service": "use-service {service_name}",
}

HTTP = {
    **SHARED,
    **bare("allow disable-l7-retry wait-for-handshake"),
    **taking("{hdr_name} {hdr_format}", "add-header set-header"),
    **taking("{hdr_name} {hdr_match} {hdr_format}", "replace-header replace-value"),
    **taking("{path_match} {path_fmt}", "replace-path replace-pathq"),
    **taking("{path_fmt}", "set-path set-pathq"),
    **taking("{cache_name}", "cache-use cache-store"),
    **taking("[deny_status {deny_status}] " + REPLY, "deny tarpit"),
    "add-acl": "add-acl({acl_file}) {acl_keyfmt}",
    "auth": "auth [realm {auth_realm}]",
    "capture": "capture {capture_sample} [len {capture_len}] [id {capture_id}]",
    "del-acl": "del-acl({acl_file}) {acl_keyfmt}",
    "del-header": "del-header {hdr_name} [-m {hdr_method}]",
    "del-map": "del-map({map_file}) {map_keyfmt}",
    "do-resolve": "do-resolve({var_name},{resolvers}[,{protocol}]) {expr}",
    "early-hint": "early-hint {hint_name} {hint_format}",
    "normalize-uri": "normalize-uri {normalizer} [full{normalizer_full?}] [strict{normalizer_strict?}]",
    "redirect": "redirect {redir_type} {redir_value} [code {redir_code}] [{redir_option}]",
    "replace-uri": "replace-uri {uri-match} {uri-fmt}",
    "return": "return [status {return_status_code}] " + REPLY,
    "set-map": "set-map({map_file}) {map_keyfmt} {map_valuefmt}",
    "set-method": "set-method {method_fmt}",
    "set-query": "set-query {query-fmt}",
    "set-status": "set-status {status} [reason {status_reason}]",
    "set-timeout": "set-timeout {timeout_type} {timeout}",
    "set-uri": "set-uri {uri-fmt}",
    "set-var": f"set-var{VARIABLE} {{var_expr}}",
    "strict-mode": "strict-mode {strict_mode}",
    "track-sc": "track-sc{track_sc_stick_counter} {track_sc_key} [table {track_sc_table}]",
    "wait-for-body": "wait-for-body time {wait_time:ms} [at-least {wait_at_least}]",
}

TCP_RESPONSE = {**SHARED, **bare("accept close"), "set-var": f"set-var{VARIABLE} {{expr}}"}

TCP_REQUEST = {
    **{name: pattern.replace("{sc_id}", "{sc_inc_id}") for name, pattern in TCP_RESPONSE.items()},
    **taking("layer4", "expect-proxy expect-netscaler-cip"),
    "attach-srv": "attach-srv {server_name} [name {expr}]",
    "capture": "capture {capture_sample} len {capture_len}",
    "do-resolve": "do-resolve({resolve_var},{resolve_resolvers}[,{resolve_protocol}]) {expr}",
    "sc-add-gpc": "sc-add-gpc({sc_idx},{sc_inc_id}) [{sc_int}] [{expr}]",
    "sc-set-gpt": "sc-set-gpt({sc_idx},{sc_inc_id}) [{sc_int}] [{expr}]",
    "sc-set-gpt0": "sc-set-gpt0({sc_inc_id}) [{gpt_value}] [{sc_int}] [{expr}]",
    "send-spoe-group": "send-spoe-group {spoe_engine_name} {spoe_group_name}",
    "switch-mode": "switch-mode http [proto {switch_mode_proto}]",
    "track-sc": "track-sc{track_stick_counter} {track_key} [table {track_table}]",
}

COMMENT = "[comment {check_comment}]"
CHECK = {
    "comment": "comment {check_comment}",
    "connect": "connect [default{default?}] [port {port}] [port {port_string}] [addr {addr}] [send-proxy{send_proxy?}]"
    " [via-socks4{via_socks4?}] [ssl{ssl?}] [sni {sni}] [alpn {alpn}] [linger{linger?}] [proto {proto}] " + COMMENT,
    "expect": "expect [min-recv {min_recv}] " + COMMENT + " [ok-status {ok_status}] [error-status {error_status}]"
    " [tout-status {tout_status}] [on-success {on_success}] [on-error {on_error}] [status-code {status-code}]"
    " [!{exclamation_mark?}] {match} {pattern}",
    **{name: HTTP[name] for name in ("set-var", "set-var-fmt", "unset-var")},
}

HTTP_CHECK = {
    **CHECK,
    **bare("disable-on-404 send-state"),
    "send": "send [meth {method}] [uri {uri}] [uri-lf {uri_log_format}] [ver {version}] [{headers*hdr}]"
    " [body {body}] [body-lf {body_log_format}] " + COMMENT,
}

TCP_CHECK = {
    **CHECK,
    "send": "send {data} " + COMMENT,
    "send-lf": "send-lf {fmt} " + COMMENT,
    "send-binary": "send-binary {hex_string} " + COMMENT,
    "send-binary-lf": "send-binary-lf {hex_fmt} " + COMMENT,
    "set-var-fmt": f"set-var-fmt{VARIABLE} {{var_fmt}}",
}

FILTER = {
    **bare("compression comp-req comp-res"),
    **taking(
        "{bandwidth_limit_name} [default-limit {default_limit}] [default-period {default_period:ms}] [limit {limit}]"
        " [key {key}] [table {table}] [min-size {min_size}]",
        "bwlim-in bwlim-out",
    ),
    "cache": "cache {cache_name}",
    "fcgi-app": "fcgi-app {app_name}",
    "spoe": "spoe [engine {spoe_engine}] config {spoe_config}",
    "trace": "trace [name {trace_name}] [random-parsing{trace_rnd_parsing?}] [random-forwarding{trace_rnd_forwarding?}]"
    " [max-fwd {trace_max_fwd}] [hexdump{trace_hexdump?}]",
}
