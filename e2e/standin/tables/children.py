"""The lines of a section that have routes of their own."""

from dataclasses import dataclass, field

from standin.notation import fill_line, keyword_of
from standin.tables import actions
from standin.tables.options import BIND, SERVER, optional
from standin.web import ApiError, Json

CONDITION = " [{cond} {cond_test}]"
ENDPOINT = "{address}[:{port}]"
LISTENER = "[{address}][:{port}][-{port-range-end}]"


@dataclass(frozen=True)
class Child:
    pattern: str
    parents: str
    # The field that holds these children in a full section.
    list_field: str
    # The field that names one. Children without it go by index.
    key: str = ""
    # ACTION in the pattern is the entry of `actions` that this field chooses.
    selector: str = "type"
    actions: dict[str, str] = field(default_factory=dict)

    @property
    def keyword(self) -> str:
        return keyword_of(self.pattern.replace("ACTION", "{"))

    def line(self, model: Json) -> str:
        if model.get("type") == "inspect-delay":
            return fill_line(self.keyword + " {type} {timeout:ms}", model)
        if model.get("nolog"):
            return fill_line("no log{nolog?}", model)
        if self.keyword == "user":
            model = {**model, "insecure": not model.get("secure_password")}
        if not self.actions:
            return fill_line(self.pattern, model)
        action = model.get(self.selector)
        if action not in self.actions:
            raise ApiError(501, f"the stand-in does not model {self.keyword} {action}")
        return fill_line(self.pattern.replace("ACTION", f"{self.actions[action]}[{{{self.selector}={action}}}]"), model)


PROXIES = "defaults frontend backend"
CHECKED = "defaults backend healthcheck"
TCP_ACTION = " {type} ACTION" + CONDITION

# In the order in which the lines are written.
CHILDREN = {
    "binds": Child(f"bind {LISTENER} {optional(BIND)}", "frontend log-forward peers", "binds", "name"),
    "dgram_binds": Child(
        f"dgram-bind {LISTENER} [name {{name}}] [transparent{{transparent?}}] [interface {{interface}}]"
        " [namespace {namespace}]",
        "log-forward",
        "dgram_binds",
        "name",
    ),
    "acls": Child("acl {acl_name} {criterion} [{value}]", f"{PROXIES} fcgi-app", "acl_list"),
    "log_targets": Child(
        "log [global{global?}] [{address}] [len {length}] [format {format}] [sample {sample_range}:{sample_size}]"
        " [profile {profile}] [{facility}] [{level}] [{minlevel}]",
        f"global {PROXIES} log-forward peers",
        "log_target_list",
    ),
    "captures": Child("declare capture {type} len {length}", "frontend", "capture_list"),
    "filters": Child("filter ACTION", "frontend backend", "filter_list", actions=actions.FILTER),
    "http_checks": Child("http-check ACTION", CHECKED, "http_check_list", actions=actions.HTTP_CHECK),
    "tcp_checks": Child("tcp-check ACTION", CHECKED, "tcp_check_rule_list", "", "action", actions.TCP_CHECK),
    "quic_initial_rules": Child("quic-initial {type}" + CONDITION, "defaults frontend", "quic_initial_rule_list"),
    "tcp_request_rules": Child(
        "tcp-request" + TCP_ACTION, PROXIES, "tcp_request_rule_list", "", "action", actions.TCP_REQUEST
    ),
    "tcp_response_rules": Child(
        "tcp-response" + TCP_ACTION, "defaults backend", "tcp_response_rule_list", "", "action", actions.TCP_RESPONSE
    ),
    **{
        f"http_{phase}_rules": Child(
            f"http-{phase.replace('_', '-')} ACTION{CONDITION}",
            PROXIES,
            f"http_{phase}_rule_list",
            actions=actions.HTTP,
        )
        for phase in ("request", "response", "after_response")
    },
    "http_error_rules": Child("http-error {type} {status} " + actions.REPLY, PROXIES, "http_error_rule_list"),
    "backend_switching_rules": Child("use_backend {name}" + CONDITION, "frontend", "backend_switching_rule_list"),
    "server_switching_rules": Child("use-server {target_server}" + CONDITION, "backend", "server_switching_rule_list"),
    "stick_rules": Child("stick {type} {pattern} [table {table}]" + CONDITION, "backend", "stick_rule_list"),
    "servers": Child(
        "server {name} [{address:host}][:{port}] " + optional(SERVER), "backend peers ring", "servers", "name"
    ),
    "server_templates": Child(
        "server-template {prefix} {num_or_range} {fqdn}[:{port}] " + optional(SERVER),
        "backend",
        "server_templates",
        "prefix",
    ),
    "tables": Child(
        "table {name} [type {type}] [len {type_len}] [size {size}] [expire {expire}] [nopurge{no_purge?}]"
        " [recv-only{recv_only?}] [write-to {write_to}] [store {store}]",
        "peers",
        "tables",
        "name",
    ),
    "crt_loads": Child(
        "load crt {certificate} [alias {alias}] [key {key}] [ocsp {ocsp}] [issuer {issuer}] [sctl {sctl}]"
        " [ocsp-update {ocsp_update:on}] [acme {acme}] [domains {domains:commas}]",
        "crt-store",
        "crt_loads",
        "certificate",
    ),
    "nameservers": Child(f"nameserver {{name}} {ENDPOINT}", "resolvers", "nameservers", "name"),
    "peer_entries": Child(f"peer {{name}} {ENDPOINT} [shard {{shard}}]", "peers", "peer_entries", "name"),
    "mailer_entries": Child(f"mailer {{name}} {ENDPOINT}", "mailers", "mailer_entries", "name"),
    "groups": Child("group {name} [users {users}]", "userlist", "groups", "name"),
    "users": Child(
        "user {username} [password{secure_password?}][insecure-password{insecure?}] {password} [groups {groups}]",
        "userlist",
        "users",
        "username",
    ),
}

# These children name their parent in the query: the parameter, by route.
PARENT_PARAMETERS = {
    "nameservers": "resolver",
    "peer_entries": "peer_section",
    "mailer_entries": "mailers_section",
    "groups": "userlist",
    "users": "userlist",
}


def children_of(kind: str) -> dict[str, Child]:
    return {route: child for route, child in CHILDREN.items() if kind in child.parents.split()}
