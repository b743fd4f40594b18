//! What the real registry of the other tests does not do: tokens, pages, pauses and lies.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::json;

use super::user::{User, contents};
use crate::rig::client::parse_headers;

/// A status with any headers after it, and a body.
type Answer = (String, Vec<u8>);

/// Serves the author's one artifact under every tag, unless `first` has an answer for a path and
/// an `Authorization`. Returns its address.
fn serve(
    author: &User,
    digest: &str,
    mut first: impl FnMut(&str, &str) -> Option<Answer> + Send + 'static,
) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, blobs, digest) = (
        listener.local_addr().unwrap().to_string(),
        contents(&author.catalog().join("blobs")),
        digest.to_owned(),
    );
    let own = address.clone();
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let mut reader = BufReader::new(&stream);
            // A TLS handshake is answered as a plain server would.
            if reader.fill_buf().unwrap_or_default().first() == Some(&0x16) {
                let _ = stream.write_all(b"HTTP/1.1 400 Bad Request\r\n\r\n");
                continue;
            }
            let mut lines =
                reader.lines().map_while(Result::ok).take_while(|line| !line.is_empty());
            let request = lines.next().unwrap_or_default();
            let (headers, path) =
                (parse_headers(lines), request.split(' ').nth(1).unwrap_or_default());
            let usual = || {
                let wanted =
                    if path.contains("/blobs/") { path.rsplit('/').next()? } else { &digest };
                Some(("200 OK".to_owned(), blobs.get(&wanted.replace(':', "/"))?.clone()))
            };
            let answer = first(path, headers.get("authorization").map_or("", String::as_str));
            let (head, body) = answer.or_else(usual).unwrap();
            let head = head.replace("ADDRESS", &own);
            let _ = write!(
                stream,
                "HTTP/1.1 {head}\r\nconnection: close\r\ncontent-length: {}\r\n\r\n",
                body.len()
            );
            let _ = stream.write_all(if request.starts_with("HEAD") { &[] } else { &body });
        }
    });
    address
}

fn answer(head: &str, body: impl ToString) -> Option<Answer> {
    Some((head.to_owned(), body.to_string().into_bytes()))
}

#[test]
fn a_token_is_fetched_and_every_page_of_tags_is_read() {
    let (author, user) = (User::new(), User::new());
    user.write(".docker/config.json", r#"{"credsStore": "absent"}"#);
    let mut is_busy = true;
    let registry = serve(
        &author,
        &author.build("hello", "1.0.0", ""),
        move |path, authorization| {
            let tags = |tags: &[&str]| json!({"name": "hello", "tags": tags});
            match (path.split_once('?').unwrap_or((path, "")), authorization) {
                (("/token", _), _) if std::mem::take(&mut is_busy) => answer("503 Busy", ""),
                (("/token", _), "Basic YTpi") => answer("200 OK", json!({"token": "granted"})),
                (("/token", _), _) => answer("401 No", "unauthorized"),
                (_, token) if token != "Bearer granted" => answer(
                    "401 No\r\nwww-authenticate: Bearer realm=\"http://ADDRESS/token\",service=\"s\"",
                    "",
                ),
                (("/v2/", _), _) => answer("200 OK", "{}"),
                (("/v2/hello/tags/list", "after=1"), _) => {
                    answer("200 OK", tags(&["1.10.0", "latest"]))
                }
                (("/v2/hello/tags/list", _), _) => answer(
                    "200 OK\r\nlink: </v2/hello/tags/list?after=1>; rel=\"next\"",
                    tags(&["1.9.0"]),
                ),
                _ => None,
            }
        },
    );
    user.fails(
        &format!("catalog pull {registry}/hello --insecure"),
        2,
        "(?s)absent cannot be run.*trying again.*401.*catalog login",
    );
    let login = format!("catalog login {registry} -u a --insecure");
    assert_eq!([user.run(&login, "wrong").0, user.run(&login, "b\n").0], [2, 0]);
    assert_eq!(user.json(&format!("catalog pull {registry}/hello --insecure"))["tag"], "1.10.0");
    let tags = user.ok(r"catalog tags hello ^1\. --insecure");
    assert!(
        regex::Regex::new(r"^TAG.*\n1.9.0 +absent.*\n1.10.0 +present.*\n$")
            .unwrap()
            .is_match(&tags),
        "{tags}"
    );
}

#[test]
fn a_registry_that_asks_for_a_pause_gets_it() {
    let (author, user, times) = (User::new(), User::new(), Arc::new(Mutex::new(Vec::new())));
    let seen = times.clone();
    let registry = serve(&author, &author.build("hello", "1.0.0", ""), move |path, _| {
        let mut times = seen.lock().unwrap();
        times.push(Instant::now());
        match times.len() {
            _ if path.contains("closed") => answer("429 Wait\r\nretry-after: 3600", ""),
            1 => answer("429 Wait\r\nretry-after: 2", ""),
            3 => answer("503 Busy", ""),
            _ => None,
        }
    });
    user.ok(&format!("catalog pull {registry}/hello:1.0.0 --insecure"));
    let times = times.lock().unwrap().clone();
    assert!(times.len() == 5 && times[1] - times[0] >= Duration::from_secs(2), "{times:?}");
    user.fails(&format!("catalog pull {registry}/closed:1 --insecure"), 2, "a pause of 3600 s");
}

#[test]
fn a_registry_that_lies_is_not_believed() {
    let (author, user) = (User::new(), User::new());
    user.build("kept", "1.0.0", "");
    let registry = serve(&author, &author.build("hello", "1.0.0", ""), |path, _| match path {
        _ if path.starts_with("/v2/swapped/blobs") => answer("200 OK", "other"),
        _ if path.starts_with("/v2/endless/blobs") || path.starts_with("/v2/vast") => {
            answer("200 OK", "x".repeat(2 << 20))
        }
        _ if path.starts_with("/v2/index") => {
            answer("200 OK", json!({"schemaVersion": 2, "manifests": []}))
        }
        _ => None,
    });
    for (name, cause) in [
        (&*format!("hello@sha256:{}", "0".repeat(64)), "the manifest has the digest"),
        ("swapped:1", "a blob has the digest"),
        ("endless:1", "sends over"),
        ("vast:1", "sends over"),
        ("index:1", "no bowline library"),
    ] {
        user.fails(&format!("catalog pull {registry}/{name} --insecure"), 1, cause);
    }
}
