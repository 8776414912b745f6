use std::net::SocketAddr;

use clap::Args;
use liveuser::{Error, LiveUser, Result};
use liveuser_server::{Server, ServerOptions};
use serde_json::json;
use tokio::net::TcpListener;

use crate::{
    Answer, Globals,
    output::{Output, note},
};

#[derive(Args)]
pub(crate) struct Serve {
    /// Where to listen [default: `listen` in the config, or 127.0.0.1:8080]
    #[arg(long, value_name = "ADDRESS:PORT")]
    listen: Option<SocketAddr>,
}

impl Serve {
    pub(super) async fn run(self, globals: &Globals) -> Result<Answer> {
        let config = globals.read_config()?;
        let options = ServerOptions::from_config(&config)?;
        let (address, prefix) = (
            self.listen.unwrap_or(options.listen),
            options.path_prefix.trim().trim_end_matches('/').to_owned(),
        );
        let auth = LiveUser::builder().config(config).build().await?;
        let server = Server::new(auth.clone(), options).await?;
        let failure =
            |error| Error::unavailable(format_args!("cannot listen on {address}: {error}"));
        let (stop, listener) =
            (stop_signal().map_err(failure)?, TcpListener::bind(address).await.map_err(failure)?);
        let url = format!("http://{}{prefix}/", listener.local_addr().map_err(failure)?);
        note(format_args!("listening on {url}"));
        if globals.json {
            Output::new(true).result(&json!({ "url": url }), "")?;
        }
        server.serve(listener, stop).await;
        auth.close().await;
        Ok(Answer::Yes)
    }
}

#[cfg(unix)]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
