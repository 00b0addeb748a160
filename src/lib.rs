//! A network element agent: NETCONF over SSH in, PCEP out.

mod forwarding;
