//! `http.Fetch`, against a server on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::rig::client::parse_headers;
use crate::rig::*;

#[derive(Default)]
struct Content {
    /// With none, the server accepts and never answers.
    body: Option<&'static str>,
    not_modified: usize,
    silent: Vec<TcpStream>,
}

/// Serves the content to the bearer of a token, and returns its URL.
fn serve(content: &Arc<Mutex<Content>>) -> String {
    let (listener, content) = (TcpListener::bind("127.0.0.1:0").unwrap(), content.clone());
    let url = format!("http://{}/rules?key=hunter2", listener.local_addr().unwrap());
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let headers = parse_headers(
                BufReader::new(&stream)
                    .lines()
                    .skip(1)
                    .map_while(Result::ok)
                    .take_while(|line| !line.is_empty()),
            );
            let mut content = content.lock().unwrap();
            let Some(body) = content.body else {
                content.silent.push(stream);
                continue;
            };
            let tag = format!("\"{}\"", body.replace(' ', "-"));
            let (status, body) = match (headers.get("authorization"), headers.get("if-none-match"))
            {
                (Some(token), Some(seen)) if token == "Bearer hunter2" && *seen == tag => (304, ""),
                (Some(token), _) if token == "Bearer hunter2" => (200, body),
                _ => (401, ""),
            };
            content.not_modified += usize::from(status == 304);
            let head =
                format!("etag: {tag}\r\ncontent-length: {}\r\nconnection: close", body.len());
            let _ = write!(stream, "HTTP/1.1 {status} X\r\n{head}\r\n\r\n{body}");
        }
    });
    url
}

fn world(content: &Arc<Mutex<Content>>, options: &str) -> World {
    let (w, auth) = (World::with_folder("3.4"), r#"{"type": "bearer", "token": "hunter2"}"#);
    let template = format!("{{{{ http.Fetch('{}', {options}, {auth}) }}}}\n", serve(content));
    w.configure(&config().with("spec/templateSnippets/frontend-fetched/template", template));
    w
}

fn edition(w: &World, name: &str) {
    w.until_reply(http(BYSTANDER), name, |reply| reply.header("x-edition") == Some(name));
}

#[test]
fn content_is_refreshed_and_used_only_if_haproxy_accepts_it() {
    let content = Arc::new(Mutex::new(Content::default()));
    let set = |body| content.lock().unwrap().body = Some(body);
    set("http-response set-header x-edition first");
    let mut w = world(&content, r#"{"interval": "100ms", "critical": true}"#);
    w.start();
    edition(&w, "first");
    w.until("a conditional request", || content.lock().unwrap().not_modified > 0);

    set("no-such-keyword");
    w.logs("keeps its last content.*no-such-keyword");
    w.served_app("later");
    edition(&w, "first");

    set("http-response set-header x-edition second");
    edition(&w, "second");
    assert!(!w.controller.log().contains("hunter2"));
}

#[test]
fn a_silent_server_holds_up_no_route() {
    let content = Arc::new(Mutex::new(Content::default()));
    let mut w = world(&content, r#"{"timeout": "1h"}"#);
    w.start();
    w.served_app("later");
    w.logs("counts as empty: it has not answered yet");

    let mut content = content.lock().unwrap();
    content.body = Some("http-response set-header x-edition late");
    content.silent.clear();
    drop(content);
    edition(&w, "late");
}

#[test]
fn nothing_is_served_without_critical_content() {
    let content = Arc::new(Mutex::new(Content::default()));
    let mut w = world(&content, r#"{"timeout": "100ms", "retries": 0, "critical": true}"#);
    w.launch(&[]);
    w.logs("is critical, and unusable");
    assert_eq!(w.send(&http(BYSTANDER)).status, 0);
}
