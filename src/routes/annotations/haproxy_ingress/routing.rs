//! Keys that decide where a request goes, and what it looks like there.

use crate::routes::annotations::intent::needs;
use crate::routes::annotations::native::{self, fixed_headers, names};
use crate::routes::annotations::values::{self, boolean, choice, list, number, status, word};
use crate::routes::annotations::{Key, Reader, shared};
use crate::routes::policy::{Cors, Redirect, Text};

const FIXED: &str = "values are fixed text, but for `%[namespace]` and `%[service]`";
const HSTS: &str = "strict-transport-security";

pub const KEYS: &[Key] = &[
    Key::new("ssl-redirect", |r, v| boolean(v).map(|on| r.intent.settings.allow_http = !on)).differs("the status is 308"),
    Key::new("redirect-to", |r, v| {
        let location = Some(Text(word(v)?.replace("${", "%24{")));
        r.intent.settings.redirect = Some(Redirect { status: 302, location, ..Redirect::default() });
        Ok(())
    }),
    Key::new("redirect-to-code", |r, v| {
        let code = status(v, 301..=308)?;
        needs(r.intent.settings.redirect.as_mut(), "redirect-to").map(|to| to.status = code)
    }),
    Key::new("redirect-from", |r, v| values::host(v).map(|host| r.intent.redirect_from = Some((host, 302)))),
    Key::new("redirect-from-code", |r, v| {
        let code = status(v, 301..=308)?;
        needs(r.intent.redirect_from.as_mut(), "redirect-from").map(|from| from.1 = code)
    }),
    Key::new("app-root", shared::app_root),
    Key::new("server-alias", |r, v| values::host(v).map(|host| r.intent.aliases = vec![host]))
        .differs("an alias gets this Ingress's paths, and not those of others on its host"),
    Key::new("path-type", path_type)
        .differs("`begin` minds case; `regex` makes every path of its hosts match by its start and ignore case"),
    Key::new("rewrite-target", rewrite).differs("whole segments are replaced, so /abcd under the path /abc loses its d"),
    Key::new("headers", |r, v| if r.get("request-set-headers").is_some() { Ok(()) } else { native::set_request_headers(r, v) })
        .differs(native::FORMAT),
    Key::new("request-set-headers", native::set_request_headers).differs(native::FORMAT),
    Key::new("request-add-headers", |r, v| fixed_headers(v, r.metadata).map(|all| r.intent.settings.request_headers.add = all))
        .differs(FIXED),
    // A backend may trust a header because no client can send it.
    Key::new("request-del-headers", |r, v| removable(v).map(|all| r.intent.settings.request_headers.remove.extend(all))).guard(),
    Key::new("response-set-headers", native::set_response_headers).differs(FIXED),
    Key::new("response-add-headers", |r, v| fixed_headers(v, r.metadata).map(|all| r.intent.settings.response_headers.add = all))
        .differs(FIXED),
    Key::new("response-del-headers", |r, v| removable(v).map(|all| r.intent.settings.response_headers.remove = all)),
    Key::new("hsts", |r, v| boolean(v).map(|_| hsts(r)))
        .differs("the header is sent only where some hsts key is set, and over plain HTTP too"),
    Key::new("hsts-max-age", |r, v| number(v).map(|_| hsts(r))),
    Key::new("hsts-include-subdomains", |r, v| boolean(v).map(|_| hsts(r))),
    Key::new("hsts-preload", |r, v| boolean(v).map(|_| hsts(r))),
    Key::new("cors-enable", |r, v| {
        let is_limited = r.get("cors-allow-origin").or(r.get("cors-allow-origin-regex")).is_some();
        boolean(v).map(|on| r.intent.settings.cors = on.then(|| default_cors(is_limited)))
    }),
    Key::new("cors-allow-origin", |r, v| {
        let origins = list(v).map(values::origin).collect::<Result<Vec<_>, _>>()?;
        r.intent.cors().map(|cors| cors.origins.extend(origins))
    }),
    Key::new("cors-allow-origin-regex", |r, v| {
        let patterns = v.split_whitespace().map(native::origin_pattern).collect::<Result<Vec<_>, _>>()?;
        r.intent.cors().map(|cors| cors.origins.extend(patterns))
    }),
    Key::new("cors-allow-methods", |r, v| names(v).and_then(|all| r.intent.cors().map(|cors| cors.methods = all))),
    Key::new("cors-allow-headers", |r, v| names(v).and_then(|all| r.intent.cors().map(|cors| cors.headers = all))),
    Key::new("cors-expose-headers", |r, v| names(v).and_then(|all| r.intent.cors().map(|cors| cors.expose = all))),
    Key::new("cors-allow-credentials", |r, v| boolean(v).and_then(|on| r.intent.cors().map(|cors| cors.credentials = on))),
    Key::new("cors-max-age", |r, v| number(v).and_then(|age| r.intent.cors().map(|cors| cors.max_age = Some(age)))),
];

fn path_type(reader: &mut Reader, value: &str) -> Result<(), String> {
    let types = [
        ("begin", (None, false)),
        ("exact", (Some("Exact"), false)),
        ("prefix", (Some("Prefix"), false)),
        ("regex", (None, true)),
    ];
    (reader.intent.path_type, reader.intent.regex) = choice(value, &types)?;
    Ok(())
}

/// Under a pattern the target is the whole new path, in which `\1` is a group.
fn rewrite(reader: &mut Reader, value: &str) -> Result<(), String> {
    let target = values::path(value)?;
    if reader.intent.regex {
        let group = |text: String, n| text.replace(&format!("\\{n}"), &format!("${{{n}}}"));
        reader.intent.rewrite_target = Some(Text((1..=9).fold(target.replace('$', "%24"), group)));
    } else {
        reader.intent.rewrite_prefix = Some(target);
    }
    Ok(())
}

fn removable(value: &str) -> Result<Vec<String>, String> {
    list(value).map(|name| values::header(name, "").map(|(name, _)| name)).collect()
}

/// Any one of the four keys brings the header, with the defaults of the others.
fn hsts(reader: &mut Reader) {
    let flag = |key| reader.get(key).and_then(|value| boolean(value).ok());
    let part = |key, text| if flag(key) == Some(true) { text } else { "" };
    let age = reader.get("hsts-max-age").and_then(|age| number(age).ok()).unwrap_or(15_768_000);
    let subdomains = part("hsts-include-subdomains", "; includeSubDomains");
    let value = format!("max-age={age}{subdomains}{}", part("hsts-preload", "; preload"));
    let is_on = flag("hsts") != Some(false);
    let headers = &mut reader.intent.settings.response_headers.set;
    if is_on && headers.iter().all(|(name, _)| name != HSTS) {
        headers.push((HSTS.to_owned(), value));
    }
}

/// Where origins are listed it starts with none, so that a wrong list does not allow all.
fn default_cors(is_limited: bool) -> Cors {
    let names = |names: &str| list(names).map(str::to_owned).collect();
    Cors {
        origins: names(if is_limited { "" } else { "*" }),
        methods: names("GET, PUT, POST, DELETE, PATCH, OPTIONS"),
        headers: names(
            "DNT,X-CustomHeader,Keep-Alive,User-Agent,X-Requested-With,If-Modified-Since,Cache-Control,Content-Type,Authorization",
        ),
        credentials: true,
        max_age: Some(86_400),
        ..Cors::default()
    }
}
