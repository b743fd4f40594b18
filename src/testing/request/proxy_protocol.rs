//! Version 2 of the PROXY protocol, which carries addresses to HAProxy and a server's identity back.

use std::io::{self, BufRead};
use std::net::{IpAddr, SocketAddr};

/// The field that holds a server's index. It is in the range that is left to applications.
pub const SERVER_TLV: u8 = 0xe7;
const SIGNATURE: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
const PROXY_COMMAND: u8 = 0x21;

pub fn header(source: SocketAddr, destination: SocketAddr) -> Vec<u8> {
    let wide = |ip| match ip {
        IpAddr::V4(ip) => ip.to_ipv6_mapped().octets(),
        IpAddr::V6(ip) => ip.octets(),
    };
    let (family, mut fields) = match (source.ip(), destination.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => (0x11, [from.octets(), to.octets()].concat()),
        (from, to) => (0x21, [wide(from), wide(to)].concat()),
    };
    fields.extend([source.port(), destination.port()].into_iter().flat_map(u16::to_be_bytes));
    [SIGNATURE, &[PROXY_COMMAND, family, 0, fields.len() as u8], &fields].concat()
}

/// Reads the header, if there is one, and returns the index that it holds.
pub fn server_index(stream: &mut impl BufRead) -> io::Result<Option<usize>> {
    if stream.fill_buf()?.first() != SIGNATURE.first() {
        return Ok(None);
    }
    let mut fixed = [0; 16];
    stream.read_exact(&mut fixed)?;
    let [.., family, high, low] = fixed;
    let mut fields = vec![0; u16::from_be_bytes([high, low]).into()];
    stream.read_exact(&mut fields)?;
    let address_bytes = match family >> 4 {
        1 => 12,
        2 => 36,
        3 => 216,
        _ => 0,
    };
    let mut rest = fields.get(address_bytes..).unwrap_or_default();
    while let [kind, high, low, tail @ ..] = rest
        && let Some((value, tail)) = tail.split_at_checked(u16::from_be_bytes([*high, *low]).into())
    {
        if *kind == SERVER_TLV {
            return Ok(String::from_utf8_lossy(value).parse().ok());
        }
        rest = tail;
    }
    Ok(None)
}
