use axum::{http::header, routing::get};

use crate::Routes;

pub(crate) fn routes() -> Routes {
    let assets = [
        ("/assets/style.css", "text/css; charset=utf-8", include_str!("../assets/style.css")),
        (
            "/assets/console.js",
            "text/javascript; charset=utf-8",
            include_str!("../assets/console.js"),
        ),
        ("/assets/icon.svg", "image/svg+xml", include_str!("../assets/icon.svg")),
    ];
    assets.into_iter().fold(Routes::new(), |routes, (path, kind, content)| {
        routes.route(
            path,
            get(([(header::CONTENT_TYPE, kind), (header::CACHE_CONTROL, "max-age=300")], content)),
        )
    })
}
