//! Addresses and ports that tests running side by side can use, and a private network for the cluster.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpListener};
use std::process::{self, Command};
use std::sync::atomic::{AtomicU32, Ordering};
use std::{env, thread};

const ISOLATED: &str = "BOWLINE_TEST_ISOLATED";
const ISOLATED_IPV6: Ipv6Addr = Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, 1);

fn is_isolated() -> bool {
    env::var_os(ISOLATED).is_some()
}

/// Runs `body` in a copy of the current test that has its own network, with no route out, and its own process
/// tree, which dies with it. The API server refuses loopback endpoints, so Pods there need other addresses.
pub fn isolated(body: impl FnOnce()) {
    if is_isolated() {
        ip("link set lo up");
        ip("route add local 10.244.0.0/16 dev lo");
        ip(&format!("address add {ISOLATED_IPV6}/128 dev lo nodad"));
        return body();
    }
    let mut unshare = Command::new("unshare");
    if !rustix::process::geteuid().is_root() {
        unshare.arg("--map-root-user");
    }
    let status = unshare
        .args(["--net", "--pid", "--mount-proc", "--kill-child"])
        // As the first process, the shell reaps orphans. `exit` keeps it from replacing itself with the test.
        .args(["sh", "-c", r#""$@"; exit $?"#, "sh"])
        .arg(env::current_exe().unwrap())
        .args([
            "--exact",
            thread::current().name().expect("a test's thread has its name"),
            "--nocapture",
            "--include-ignored",
        ])
        .env(ISOLATED, "1")
        .status()
        .expect("unshare should be installed");
    assert!(status.success(), "the isolated test failed; its output is above");
}

fn ip(arguments: &str) {
    let status =
        Command::new("ip").args(arguments.split(' ')).status().expect("ip should be installed");
    assert!(status.success(), "`ip {arguments}` failed");
}

/// A local address that no other Pod of this process has had.
pub fn next_ipv4() -> IpAddr {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let n = NEXT.fetch_add(1, Ordering::Relaxed);
    let (a, b) = if is_isolated() { (10, 244) } else { (127, 1 + (process::id() % 250) as u8) };
    Ipv4Addr::new(a, b, (n / 250) as u8, 1 + (n % 250) as u8).into()
}

pub fn ipv6() -> IpAddr {
    if is_isolated() { ISOLATED_IPV6.into() } else { Ipv6Addr::LOCALHOST.into() }
}

/// A free port below the ephemeral range, where no client connection can take it before its server starts.
pub fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let start = process::id() % 12 * 1000;
    (0..12_000)
        .map(|_| 20_000 + ((start + NEXT.fetch_add(1, Ordering::Relaxed)) % 12_000) as u16)
        .find(|&port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok())
        .expect("a port should be free")
}
