use std::net::{IpAddr, Ipv6Addr};

use serde::{Deserialize, Serialize};

const MAX_USER_AGENT: usize = 256;

/// Where a request comes from, as far as that is known.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Client {
    address: Option<IpAddr>,
    user_agent: Option<String>,
}

impl Client {
    /// A client at `address`. Give the address where you can: without one, the throttle cannot
    /// tell an account's owner from a stranger.
    pub fn new(address: Option<IpAddr>, user_agent: Option<&str>) -> Self {
        Self {
            address: address.map(|address| address.to_canonical()),
            user_agent: user_agent.map(|text| {
                text.get(..text.floor_char_boundary(MAX_USER_AGENT)).unwrap_or_default().to_owned()
            }),
        }
    }

    /// Its address.
    pub fn address(&self) -> Option<IpAddr> {
        self.address
    }

    /// Its `User-Agent`, cut to 256 bytes.
    pub fn user_agent(&self) -> Option<&str> {
        self.user_agent.as_deref()
    }

    /// The address, or for IPv6 its /64, all of which one customer holds.
    pub(crate) fn network(&self) -> Option<IpAddr> {
        self.address.map(|address| match address {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            v4 @ IpAddr::V4(_) => v4,
        })
    }
}
