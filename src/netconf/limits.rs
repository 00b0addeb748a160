//! Bounds on what a NETCONF client can make the server spend.

use crate::xml;

#[derive(Clone, Copy, Debug, clap::Args)]
#[group(id = "netconf")]
pub struct Limits {
    /// Most NETCONF sessions over SSH; the local socket is not counted
    #[arg(long, value_name = "N", default_value_t = Self::default().max_sessions)]
    pub max_sessions: usize,
    /// Largest NETCONF message; 100,000 tunnels of three hops take about 38 MB
    #[arg(long, value_name = "BYTES", default_value_t = Self::default().max_message_size)]
    pub max_message_size: usize,
    /// Most bytes, over all sessions, of messages above 256 KiB that are being received or handled
    #[arg(long, value_name = "BYTES", default_value_t = Self::default().max_pending_input)]
    pub max_pending_input: usize,
    /// Largest datastore, as it is held in memory; a tunnel of three hops counts about 1,000
    #[arg(long, value_name = "BYTES", default_value_t = Self::default().max_config_size)]
    pub max_config_size: usize,
    #[command(flatten)]
    pub xml: xml::Limits,
    /// Most steps of one XPath filter; each may hold about 100 bytes while it runs
    #[arg(long, value_name = "N", default_value_t = Self::default().max_xpath_steps)]
    pub max_xpath_steps: u64,
    /// Most notifications waiting for one subscriber, at about 150 bytes each; a listed edit counts as two
    #[arg(long, value_name = "N", default_value_t = Self::default().max_queued_notifications)]
    pub max_queued_notifications: usize,
    /// Time for a client to send its hello
    #[arg(long, value_name = "SECONDS", default_value_t = Self::default().hello_timeout)]
    pub hello_timeout: u32,
    /// Time for which a client may stop reading a reply, or stop sending a large request
    #[arg(long, value_name = "SECONDS", default_value_t = Self::default().reply_timeout)]
    pub reply_timeout: u32,
    /// Time for which a subscriber may stop reading notifications
    #[arg(long, value_name = "SECONDS", default_value_t = Self::default().notification_timeout)]
    pub notification_timeout: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_sessions: 64,
            max_message_size: 128 << 20,
            max_pending_input: 256 << 20,
            max_config_size: 2 << 30,
            xml: xml::Limits::default(),
            max_xpath_steps: 5_000_000,
            max_queued_notifications: 250_000,
            hello_timeout: 30,
            reply_timeout: 300,
            notification_timeout: 10,
        }
    }
}
