//! Keys that decide where a request goes, and what it looks like there.

use crate::routes::annotations::intent::{Choice, needs};
use crate::routes::annotations::values::{
    self, boolean, line, list, number, status, token, tokens, word,
};
use crate::routes::annotations::{Canary, Key, Reader, shared};
use crate::routes::policy::{Condition, Cors, ForceHttps, Mirror, Redirect, Text};

pub const KEYS: &[Key] = &[
    Key::new("ssl-redirect", |r, v| boolean(v).map(|on| r.intent.settings.allow_http = !on)),
    Key::new("force-ssl-redirect", |r, v| {
        let redirect = ForceHttps { status: 308, port: r.policy.public_https_port, ..ForceHttps::default() };
        boolean(v).map(|on| r.intent.settings.force_https = on.then_some(redirect))
    }),
    Key::new("preserve-trailing-slash", preserve_trailing_slash)
        .differs("the slash is kept by default; `false` drops it where force-ssl-redirect is on"),
    Key::new("permanent-redirect", |r, v| redirect(r, v, 301)),
    Key::new("permanent-redirect-code", |r, v| redirect_code(r, v, "permanent-redirect")),
    Key::new("temporal-redirect", |r, v| redirect(r, v, 302)),
    Key::new("temporal-redirect-code", |r, v| redirect_code(r, v, "temporal-redirect")),
    Key::new("app-root", shared::app_root),
    Key::new("from-to-www-redirect", |r, v| boolean(v).map(|on| r.intent.www_redirect = on)),
    Key::new("server-alias", |r, v| list(v).map(values::host).collect::<Result<_, _>>().map(|all| r.intent.aliases = all))
        .differs("an alias gets this Ingress's paths, and not those of others on its host; no regular expressions"),
    Key::new("use-regex", |r, v| boolean(v).map(|on| r.intent.regex = on)),
    Key::new("rewrite-target", |r, v| values::text(&word(v)?, r.metadata).map(|target| r.intent.rewrite_target = Some(target))),
    Key::new("upstream-vhost", |r, v| set_header(r, "host", &word(v)?)),
    Key::new("x-forwarded-prefix", |r, v| set_header(r, "x-forwarded-prefix", v)),
    Key::new("custom-headers", |r, v| {
        let headers = r.data("configmaps", v)?;
        let headers = headers.iter().map(|(name, value)| values::header(name, value.trim()));
        headers.collect::<Result<_, _>>().map(|all| r.intent.settings.response_headers.set = all)
    }),
    Key::new("proxy-cookie-domain", |r, v| pair(v).map(|pair| r.intent.settings.response_edits.cookie_domain = pair))
        .differs("no regular expressions or variables"),
    Key::new("proxy-cookie-path", |r, v| pair(v).map(|pair| r.intent.settings.response_edits.cookie_path = pair))
        .differs("no regular expressions or variables"),
    Key::new("proxy-redirect-from", redirect_from).differs("no regular expressions, and no `default`"),
    Key::new("proxy-redirect-to", |r, _| needs(r.get("proxy-redirect-from"), "proxy-redirect-from").map(drop)),
    Key::new("default-backend", |r, v| values::host(v).map(|name| r.intent.fallback_service = Some(name))),
    Key::new("custom-http-errors", |r, v| {
        needs(r.intent.fallback_service.as_ref(), "default-backend")?;
        list(v).map(|code| status(code, 300..=599)).collect::<Result<_, _>>().map(|all| r.intent.error_codes = all)
    })
    .differs("it needs default-backend, a page has to fit 14 KiB, and HAProxy's own 502, 503 and 504 get none"),
    Key::new("enable-access-log", |r, v| boolean(v).map(|on| r.intent.settings.unlogged = !on)),
    Key::new("mirror-target", mirror).differs("a request whose body is over 8 KiB is not mirrored"),
    Key::new("mirror-host", |r, v| {
        let host = values::text(&word(v)?, r.metadata)?;
        r.intent.mirror().map(|mirror| mirror.host = Some(host))
    }),
    Key::new("mirror-request-body", |r, v| {
        let without_body = values::choice(v, &[("on", false), ("off", true)])?;
        r.intent.mirror().map(|mirror| mirror.without_body = without_body)
    }),
    Key::new("enable-cors", |r, v| boolean(v).map(|on| r.intent.settings.cors = on.then(default_cors))),
    Key::new("cors-allow-origin", origins),
    Key::new("cors-allow-methods", |r, v| tokens(v).and_then(|all| r.intent.cors().map(|cors| cors.methods = all))),
    Key::new("cors-allow-headers", |r, v| tokens(v).and_then(|all| r.intent.cors().map(|cors| cors.headers = all))),
    Key::new("cors-expose-headers", |r, v| tokens(v).and_then(|all| r.intent.cors().map(|cors| cors.expose = all))),
    Key::new("cors-allow-credentials", |r, v| boolean(v).and_then(|on| r.intent.cors().map(|cors| cors.credentials = on))),
    Key::new("cors-max-age", |r, v| number(v).and_then(|age| r.intent.cors().map(|cors| cors.max_age = Some(age)))),
    Key::new("canary", |r, v| boolean(v).map(|on| r.intent.canary = on.then(|| Canary { total: 100, ..Canary::default() }))),
    Key::new("canary-by-header", canary_by_header),
    Key::new("canary-by-header-value", |r, _| needs(r.get("canary-by-header"), "canary-by-header").map(drop)),
    Key::new("canary-by-header-pattern", |r, _| needs(r.get("canary-by-header"), "canary-by-header").map(drop)),
    Key::new("canary-by-cookie", |r, v| token(v).and_then(|name| always_or_never(r, &name, Choice::Cookie))),
    Key::new("canary-weight-total", |r, v| number(v).and_then(|n| r.intent.canary().map(|canary| canary.total = n.max(100)))),
    Key::new("canary-weight", |r, v| number(v).and_then(|n| r.intent.canary().map(|canary| canary.weight = n.min(canary.total)))),
];

fn preserve_trailing_slash(reader: &mut Reader, value: &str) -> Result<(), String> {
    let drops = !boolean(value)?;
    reader.intent.settings.force_https.iter_mut().for_each(|redirect| redirect.drop_slash = drops);
    Ok(())
}

fn redirect(reader: &mut Reader, value: &str, status: u16) -> Result<(), String> {
    if !value.starts_with(['/', '$'])
        && !value.starts_with("http://")
        && !value.starts_with("https://")
    {
        return values::expected(value, "a URL");
    }
    let location = Some(values::text(&word(value)?, reader.metadata)?);
    reader.intent.settings.redirect = Some(Redirect { status, location, ..Redirect::default() });
    Ok(())
}

fn redirect_code(reader: &mut Reader, value: &str, key: &str) -> Result<(), String> {
    let (code, is_given) = (status(value, 300..=308)?, reader.get(key).is_some());
    needs(reader.intent.settings.redirect.as_mut().filter(|_| is_given), key)
        .map(|to| to.status = code)
}

fn set_header(reader: &mut Reader, name: &str, value: &str) -> Result<(), String> {
    values::text(value, reader.metadata)
        .map(|text| reader.intent.settings.computed_headers.push((name.into(), text)))
}

/// `off`, or what to replace and its replacement.
fn pair(value: &str) -> Result<Option<(String, String)>, String> {
    match value.split_whitespace().collect::<Vec<_>>()[..] {
        ["off"] => Ok(None),
        [from, to] if !value.contains(['~', '$']) => Ok(Some((word(from)?, word(to)?))),
        _ => values::expected(value, "`off` or two plain words"),
    }
}

fn redirect_from(reader: &mut Reader, from: &str) -> Result<(), String> {
    if from == "off" {
        return Ok(());
    }
    if from == "default" || from.starts_with('~') {
        return values::expected(from, "the plain start of a URL");
    }
    let text = |value| values::text(&word(value)?, reader.metadata);
    let edit = (text(from)?, text(needs(reader.get("proxy-redirect-to"), "proxy-redirect-to")?)?);
    reader.intent.settings.response_edits.location = Some(edit);
    Ok(())
}

fn mirror(reader: &mut Reader, value: &str) -> Result<(), String> {
    let values::Upstream { backend, host, target } = values::upstream(value, reader.metadata)?;
    let backend = backend.ok_or("a host cannot mirror to itself")?;
    let (host, target): (Option<Text>, _) = (Some(host), Some(target));
    reader.intent.settings.mirrors.push(Mirror {
        backend,
        share: 1.,
        host,
        target,
        without_body: false,
    });
    Ok(())
}

fn default_cors() -> Cors {
    let names = |names: &str| list(names).map(str::to_owned).collect();
    Cors {
        origins: names("*"),
        methods: names("GET, PUT, POST, DELETE, PATCH, OPTIONS"),
        headers: names(
            "DNT,Keep-Alive,User-Agent,X-Requested-With,If-Modified-Since,Cache-Control,Content-Type,Range,Authorization",
        ),
        expose: Vec::new(),
        credentials: true,
        max_age: Some(1_728_000),
        literal: true,
    }
}

/// A list that is wrong allows no origin, rather than all of them.
fn origins(reader: &mut Reader, value: &str) -> Result<(), String> {
    let cors = reader.intent.cors()?;
    let is_origin = |one: &&str| values::origin(one).is_ok();
    cors.origins = list(value).filter(is_origin).map(str::to_owned).collect();
    list(value)
        .find(|one| !is_origin(one))
        .map_or(Ok(()), |wrong| values::expected(wrong, "an origin such as https://a.test"))
}

fn canary_by_header(reader: &mut Reader, name: &str) -> Result<(), String> {
    let name = token(name)?.to_ascii_lowercase();
    let condition =
        match (reader.get("canary-by-header-value"), reader.get("canary-by-header-pattern")) {
            (Some(value), _) => Condition { name, value: line(value)?, regex: false },
            (_, Some(pattern)) => Condition { name, value: values::pattern(pattern)?, regex: true },
            _ => return always_or_never(reader, &name, Choice::Header),
        };
    reader.intent.canary().map(|canary| canary.choices.push((Choice::Header(condition), true)))
}

fn always_or_never(
    reader: &mut Reader,
    name: &str,
    choice: fn(Condition) -> Choice,
) -> Result<(), String> {
    let choices = [("always", true), ("never", false)].map(|(value, to_canary)| {
        (
            choice(Condition { name: name.to_owned(), value: value.to_owned(), regex: false }),
            to_canary,
        )
    });
    reader.intent.canary().map(|canary| canary.choices.extend(choices))
}
