//! A NETCONF session over SSH, as any client would open it.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Result, ensure};
use russh::keys::{PrivateKey, PrivateKeyWithHashAlg, PublicKey, PublicKeyOrCertificate};
use russh::{ChannelStream, client};

use crate::netconf::Client;

pub struct Login {
    pub netconf: Client<ChannelStream<client::Msg>>,
    /// The connection lasts as long as this.
    _connection: client::Handle<KnownHost>,
}

struct KnownHost(PublicKey);

impl Login {
    pub async fn open(
        address: SocketAddr,
        host_key: PublicKey,
        user: &str,
        key: PrivateKey,
    ) -> Result<Self> {
        let config = Arc::new(client::Config { nodelay: true, ..client::Config::default() });
        let mut connection = client::connect(config, address, KnownHost(host_key)).await?;
        let key = PrivateKeyWithHashAlg::new(Arc::new(key), None);
        let answer = connection.authenticate_publickey(user, key).await?;
        ensure!(answer.success(), "the agent refused the key of {user}");
        let channel = connection.channel_open_session().await?;
        channel.request_subsystem(true, "netconf").await?;
        Ok(Self { netconf: Client::start(channel.into_stream()).await?, _connection: connection })
    }
}

impl client::Handler for KnownHost {
    type Error = russh::Error;

    async fn check_server_key(
        &mut self,
        offered: &PublicKeyOrCertificate,
    ) -> Result<bool, Self::Error> {
        let PublicKeyOrCertificate::PublicKey { key, .. } = offered else { return Ok(false) };
        Ok(key.key_data() == self.0.key_data())
    }
}
