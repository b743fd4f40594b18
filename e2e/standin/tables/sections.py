"""The kinds of section, their routes and their own settings."""

from dataclasses import dataclass

from standin.notation import spelled
from standin.tables.options import BIND, optional
from standin.tables.proxies import DEFAULT_SERVER, PROXY


def tunables(group: str, names: str, prefix: str = "tune.") -> list[str]:
    """Each field is its keyword with `_` for every `.` and `-`."""
    return [
        f"{prefix}{name.partition(':')[0]} {{{group}.{name.replace('.', '_').replace('-', '_')}}}"
        for name in names.split()
    ]


GLOBAL = [
    *spelled(
        "K{F?}",
        """daemon master-worker expose_deprecated_directives expose_experimental_directives external_check no_quic
        insecure_fork_wanted insecure_setuid_wanted limited_quic prealloc_fd set_dumpable strict_limits
        h1_accept_payload_with_any_method h2_workaround_bogus_websocket_clients pp2_never_send_local""",
    ),
    "default-path {default_path.type} [{default_path.path}]",
    *spelled(
        "K {F}",
        """chroot user uid group gid nbthread thread_groups node description localpeer pidfile ulimit_n setcap grace:ms
        hard_stop_after:ms close_spread_time:ms cluster_secret mworker_max_reloads stats_file cpu_policy
        dns_accept_family h1_case_adjust_file warn_blocked_traffic_after:ms""",
    ),
    *spelled(
        "K {F}",
        """maxconn maxconnrate maxsessrate maxpipes maxcomprate maxcompcpuusage maxzlibmem fd_hard_limit spread_checks
        max_spread_checks:ms server_state_base server_state_file thread_hard_limit""",
        "performance_options.",
    ),
    *spelled("K{F?}", "busy_polling noepoll nopoll nosplice noreuseport nogetaddrinfo", "performance_options."),
    "runtime_apis>stats socket {address} " + optional(BIND),
    "stats timeout {stats_timeout:ms}",
    "stats maxconn {stats_maxconn}",
    "cpu_maps>cpu-map {process} {cpu_set}",
    "thread_group_lines>thread-group {group} {num_or_range}",
    "h1_case_adjust>h1-case-adjust {from} {to}",
    "set_var>set-var {name} {expr}",
    "set_var_fmt>set-var-fmt {name} {format}",
    "environment_options.presetenv>presetenv {name} {value}",
    "environment_options.setenv>setenv {name} {value}",
    "log-send-hostname{log_send_hostname.enabled=enabled} [{log_send_hostname.param}]",
    *tunables("tune_lua_options", "bool-sample-conversion forced-yield maxmem", "tune.lua."),
    "lua_options.prepend_path>lua-prepend-path {path} [{type}]",
    "lua_options.loads>lua-load {file}",
    "lua-load-per-thread {lua_options.load_per_thread}",
    *spelled("K {F}", "ca_base crt_base issuers_chain_path maxsslconn maxsslrate", "ssl_options."),
    *spelled("ssl-K {F}", "dh_param_file load_extra_files security_level server_verify", "ssl_options."),
    *(
        pattern
        for side in ("bind", "server")
        for pattern in spelled(
            f"ssl-default-{side}-K {{F}}",
            "ciphers ciphersuites client_sigalgs curves options sigalgs",
            f"ssl_options.default_{side}_",
        )
    ),
    *tunables(
        "tune_options",
        """comp.maxlevel http.cookielen http.logurilen http.maxhdr idletimer:ms maxaccept maxpollevents maxrewrite
        h2.header-table-size h2.initial-window-size h2.max-concurrent-streams h2.max-frame-size runqueue-depth
        h2.fe.max-concurrent-streams h2.be.max-concurrent-streams h2.fe.glitches-threshold pattern.cache-size
        stick-counters idle-pool.shared:on listener.multi-queue:on sched.low-latency:on""",
    ),
    *tunables(
        "tune_buffer_options",
        "bufsize buffers.limit buffers.reserve pipesize rcvbuf.client rcvbuf.server sndbuf.client sndbuf.server",
    ),
    *tunables("tune_ssl_options", "cachesize default-dh-param lifetime:ms maxrecord capture-buffer-size", "tune.ssl."),
]


@dataclass(frozen=True)
class Kind:
    route: str
    settings: list[str]
    since: tuple[int, int] = (3, 0)
    until: tuple[int, int] = (4, 0)


# In the order in which the sections are written.
KINDS = {
    "global": Kind("global", GLOBAL),
    "defaults": Kind("defaults", PROXY),
    "traces": Kind("traces", ["entries>trace {trace}"], since=(3, 1)),
    "userlist": Kind("userlists", []),
    "peers": Kind(
        "peer_section",
        [
            *spelled("K{F?}", "disabled enabled"),
            "shards {shards}",
            "default-bind " + optional(BIND, "default_bind."),
            DEFAULT_SERVER,
        ],
    ),
    "mailers": Kind("mailers_section", ["timeout mail {timeout:ms}"]),
    "resolvers": Kind(
        "resolvers",
        [
            "accepted_payload_size {accepted_payload_size}",
            "resolve_retries {resolve_retries}",
            "parse-resolv-conf{parse-resolv-conf?}",
            *spelled("hold K {hold_F:ms}", "nx obsolete other refused timeout valid"),
            *spelled("timeout K {timeout_F:ms}", "resolve retry"),
        ],
    ),
    "cache": Kind(
        "caches", spelled("K {F}", "total_max_size max_object_size max_age max_secondary_entries process_vary:on")
    ),
    "ring": Kind(
        "rings",
        [*spelled("K {F}", "description format maxlen size"), *spelled("timeout K {timeout_F:ms}", "connect server")],
    ),
    "log-forward": Kind(
        "log_forwards",
        [
            *spelled("K {F}", "backlog maxconn"),
            *spelled("option K{F?}", "assume-rfc6587-ntf dont-parse-log"),
            "timeout client {timeout_client:ms}",
        ],
    ),
    "log-profile": Kind(
        "log_profiles",
        ["log-tag {log_tag}", "steps>on {step} [drop{drop=enabled}][{drop=disabled}] [format {format}] [sd {sd}]"],
        since=(3, 1),
    ),
    "http-errors": Kind("http_errors_sections", ["error_files>errorfile {code} {file}"]),
    "acme": Kind(
        "acme",
        spelled("K {F}", "directory account_key contact challenge keytype bits curves map profile reuse_key:on"),
        since=(3, 2),
    ),
    "crt-store": Kind("crt_stores", spelled("K {F}", "crt_base key_base")),
    "healthcheck": Kind("healthchecks", [], since=(3, 4)),
    "frontend": Kind("frontends", PROXY),
    "backend": Kind("backends", PROXY),
    "listen": Kind("", []),
    "program": Kind(
        "programs", [*spelled("K {F}", "command user group"), "option start-on-reload{start-on-reload~}"], until=(3, 4)
    ),
    "fcgi-app": Kind(
        "fcgi_apps",
        [
            *spelled("K {F}", "docroot index path_info"),
            *spelled("option K{F~}", "get_values keep_conn mpxs_conns"),
            "option max-reqs {max_reqs}",
            (
                "log_stderrs>log-stderr [global{global?}] [{address}] [len {len}] [format {format}] [{facility}] [{level}]"
                " [{minlevel}]"
            ),
            "pass_headers>pass-header {name} [{cond} {cond_test}]",
            "set_params>set-param {name} {format} [{cond} {cond_test}]",
        ],
    ),
}

ENTERPRISE_KINDS = ("udp-lb", "waf-global", "waf-profile", "botmgmt-profile", "captcha", "dynamic-update")
