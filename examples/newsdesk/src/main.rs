//! Runs the news desk on a fresh sample deployment: `cargo run -p newsdesk`.

use std::net::SocketAddr;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let app = newsdesk::app(newsdesk::sample_deployment(folder.path()).await?).await?;
    let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
    println!(
        "Open http://127.0.0.1:3000/ and log in as freelancer, reporter, sport-head or chief."
    );
    println!("Every password is {:?}.", newsdesk::PASSWORD);
    let stop = async { drop(tokio::signal::ctrl_c().await) };
    let service = app.into_make_service_with_connect_info::<SocketAddr>();
    Ok(axum::serve(listener, service).with_graceful_shutdown(stop).await?)
}
