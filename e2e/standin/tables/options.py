"""The options of `server` and `bind` lines."""

from standin.notation import keyword_of, spelled

TLS_VALUES = """alpn cc ciphers ciphersuites client_sigalgs crl_file curves idle_ping:ms ktls namespace npn proto sigalgs
    ca-file=ssl_cafile ssl_max_ver ssl_min_ver verify maxconn id quic-cc-algo tcp_md5sig"""
FORCED_VERSIONS = "force_sslv3 force_tlsv10 force_tlsv11 force_tlsv12 force_tlsv13"
REFUSED_VERSIONS = "no_sslv3 no_tlsv10 no_tlsv11 no_tlsv12 no_tlsv13"
VERSIONS = "sslv3 tlsv10 tlsv11 tlsv12 tlsv13"
SERVER_SWITCHES = """check agent-check backup check-reuse-pool check-send-proxy check-ssl check_sni_auto renegotiate
    send-proxy send-proxy-v2 send_proxy_v2_ssl send_proxy_v2_ssl_cn sni_auto ssl ssl_reuse tfo tls_tickets"""

SERVER = [
    *spelled("K{F=enabled}", f"{SERVER_SWITCHES} {FORCED_VERSIONS} {REFUSED_VERSIONS}"),
    *spelled("K{F=enabled}", "disabled=maintenance stick check_via_socks4 no_verifyhost"),
    *spelled("no-K{F=disabled}", f"{SERVER_SWITCHES} {VERSIONS}"),
    *spelled("force-K{F=enabled}", VERSIONS),
    *spelled("K{F=disabled}", "enabled=maintenance non-stick=stick"),
    *spelled("K{F?}", "allow_0rtt strict-maxconn"),
    *spelled(
        "K {F}",
        f"""{TLS_VALUES} agent-addr agent-inter:ms agent-port agent-send check-pool-conn-name check-sni check_alpn
        check_proto cookie crt=ssl_certificate downinter:ms error_limit fall fastinter:ms guid hash_key
        addr=health_check_address port=health_check_port init-addr init-state inter:ms log-bufsize log_proto max_reuse
        maxqueue minconn observe on-error on-marked-down on-marked-up pool_conn_name pool_low_conn pool_max_conn
        pool_purge_delay:ms proxy-v2-options:commas redir resolve-net resolve-prefer resolve_opts resolvers rise shard
        slowstart:ms sni socks4 source tcp_ut:ms track verifyhost weight ws""",
    ),
]

BIND = [
    "name {name}",
    *spelled(
        "K{F?}",
        f"""ssl accept_proxy allow_0rtt defer_accept generate_certificates no_alpn no_ca_names no_strict_sni
        no_tls_tickets prefer_client_ciphers quic-force-retry strict_sni tfo transparent v4v6 v6only
        {FORCED_VERSIONS} {REFUSED_VERSIONS}""",
    ),
    *spelled("K{F=enabled}", "tls_tickets strict-sni=force_strict_sni"),
    *spelled("force-K{F=enabled}", VERSIONS),
    *spelled("no-K{F=disabled}", f"{VERSIONS} tls_tickets strict-sni=force_strict_sni"),
    "expose-fd listeners{expose_fd_listeners?}",
    *spelled(
        "K {F}",
        f"""crt=ssl_certificate:crt {TLS_VALUES} accept_netscaler_cip backlog ca_ignore_err ca_sign_file ca_sign_pass
        ca_verify_file crt_ignore_err crt_list default-crt=default_crt_list:default-crt ecdhe gid group guid_prefix
        interface label level mode mss nbconn nice quic-socket severity_output shards tcp_ss tcp-ut=tcp_user_timeout
        thread tls_ticket_keys uid user""",
    ),
]


def optional(patterns: list[str], within: str = "") -> str:
    return " ".join(f"[{pattern}]" for pattern in patterns).replace("{", "{" + within)


def argument_counts(patterns: list[str]) -> dict[str, int]:
    return {keyword_of(pattern).split()[0]: pattern.count(" ") for pattern in patterns}
