"""The settings of `defaults`, `frontend` and `backend`, in the order in which they are written."""

from standin.notation import spelled
from standin.tables.options import SERVER, optional


def within(name: str, *patterns: str) -> list[str]:
    return [pattern.replace("{", f"{{{name}.") for pattern in patterns]


DEFAULT_SERVER = "default-server " + optional(SERVER, "default_server.")

PROXY = [
    *spelled("K {F}", "mode id guid description maxconn backlog fullconn"),
    *spelled("K{F?}", "disabled enabled"),
    *within(
        "balance",
        "balance {algorithm}[({hdr_name})][({random_draws})][({rdp_cookie_name})] [{hash_expression}] [{url_param}]"
        " [use_domain_only{hdr_use_domain_only?}] [len {uri_len}] [depth {uri_depth}] [whole{uri_whole?}]"
        " [path-only{uri_path_only?}] [check_post {url_param_check_post}] [max_wait {url_param_max_wait}]",
    ),
    *within("hash_type", "hash-type {method} [{function}] [{modifier}]"),
    *spelled("option K{F?}", "tcplog httplog"),
    "option httplog clf{clflog?}",
    *spelled(
        "option K{F~}",
        """abortonclose accept_invalid_http_request accept_invalid_http_response allbackups checkcache clitcpka
        accept_unsafe_violations_in_http_request accept_unsafe_violations_in_http_response contstats disable_h2_upgrade
        dontlog_normal dontlognull external_check h1_case_adjust_bogus_client h1_case_adjust_bogus_server
        http-buffer-request http-drop-request-trailers http-drop-response-trailers http-no-delay http_no_delay
        http_ignore_probes http_pretend_keepalive http_use_proxy_header httpslog idle_close_on_response
        independent_streams log_health_checks log_separate_errors logasap nolinger persist prefer_last_server
        socket_stats splice_auto splice_request splice_response spop_check srvtcpka tcp_smart_accept tcp_smart_connect
        tcpka transparent""",
    ),
    *spelled("option K{http_connection_mode=K}", "httpclose http-server-close http-keep-alive"),
    *spelled("option K{adv_check=K}", "ldap-check redis-check ssl-hello-chk tcp-check"),
    "option httpchk{adv_check=httpchk} " + within("httpchk_params", "[{method}] [{uri}] [{version}] [{host}]")[0],
    "option smtpchk{adv_check=smtpchk} [{smtpchk_params.hello}] [{smtpchk_params.domain}]",
    (
        "option mysql-check{adv_check=mysql-check} [user {mysql_check_params.username}]"
        " [{mysql_check_params.client_version}]"
    ),
    "option pgsql-check{adv_check=pgsql-check} [user {pgsql_check_params.username}]",
    "option http-restrict-req-hdr-names {http_restrict_req_hdr_names}",
    *within("forwardfor", "option forwardfor{enabled~} [except {except}] [header {header}] [if-none{ifnone?}]"),
    *within(
        "forwarded",
        "option forwarded{enabled~} [proto{proto?}] [host{host?}] [host-expr {host_expr}] [by{by?}] [by-expr {by_expr}]"
        " [by_port{by_port?}] [by_port-expr {by_port_expr}] [for{for?}] [for-expr {for_expr}] [for_port{for_port?}]"
        " [for_port-expr {for_port_expr}]",
    ),
    *within("originalto", "option originalto{enabled~} [except {except}] [header {header}]"),
    *within("redispatch", "option redispatch{enabled~} [{interval}]"),
    *spelled(
        "K {F}",
        """log_format log_format_sd error_log_format log_tag log_steps:commas unique_id_format unique_id_header
        monitor_uri retries retry_on http_reuse http_send_name_header hash_balance_factor hash_preserve_affinity
        dynamic_cookie_key load_server_state_from_file server_state_file_name max_keep_alive_queue use_fcgi_app
        clitcpka_cnt clitcpka_idle:ms clitcpka_intvl:ms srvtcpka_cnt srvtcpka_idle:ms srvtcpka_intvl:ms""",
    ),
    *(
        f"timeout {name.replace('_', '-')} {{{name}_timeout:ms}}"
        for name in [
            "http_request",
            "check",
            "connect",
            "client",
            "client_fin",
            "queue",
            "server",
            "server_fin",
            "tunnel",
            "tarpit",
        ]
    ),
    "timeout http-keep-alive {http_keep_alive_timeout:ms}",
    *spelled("external-check K {external_check_F}", "command path"),
    *within("monitor_fail", "monitor fail {cond} {cond_test}"),
    *within(
        "cookie",
        "cookie {name} [{type}] [indirect{indirect?}] [nocache{nocache?}] [postonly{postonly?}] [preserve{preserve?}]"
        " [httponly{httponly?}] [secure{secure?}] [{domain*domain}] [{attr*attr}] [maxidle {maxidle}]"
        " [maxlife {maxlife}] [dynamic{dynamic?}]",
    ),
    *within(
        "stick_table",
        "stick-table type {type} [len {keylen}] [size {size:size}] [expire {expire:ms}] [nopurge{nopurge?}]"
        " [peers {peers}] [srvkey {srvkey}] [write-to {write_to}] [recv-only{recv_only?}] [store {store}]",
    ),
    *spelled(
        "compression K {F}",
        """algo=algorithms algo-req algo-res=algos-res type=types type-req=types-req type-res=types-res direction
        minsize_req minsize_res""",
        "compression.",
    ),
    "compression offload{compression.offload?}",
    *spelled("stats K{F?}", "enable hide_version show_legends show_modules show_version", "stats_options.stats_"),
    *spelled(
        "stats K {F}",
        "uri=uri_prefix refresh=refresh_delay:ms maxconn show_desc show-node=show_node_name",
        "stats_options.stats_",
    ),
    *within(
        "stats_options",
        "stats realm{stats_realm?} {stats_realm_realm}",
        "stats admin{stats_admin?} {stats_admin_cond} {stats_admin_cond_test}",
    ),
    "stats_options.stats_auths>stats auth {user}:{passwd}",
    "stats_options.stats_http_requests>stats http-request {type} [realm {realm}] [{cond} {cond_test}]",
    "error_files>errorfile {code} {file}",
    "errorfiles_from_http_errors>errorfiles {name} [{codes}]",
    *spelled("K {F.code} {F.url}", "errorloc302 errorloc303"),
    *spelled("F_list>K {cond} {cond_test}", "force_persist ignore_persist"),
    *spelled("email-alert K {F}", "from to level mailers myhostname", "email_alert."),
    *within("source", "source {address}[:{port}] [interface {interface}]"),
    "default_backend {default_backend}",
    DEFAULT_SERVER,
]
