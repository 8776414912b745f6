//! What all HTML pages share: their frame, their errors and the check of their forms.

use std::{sync::Arc, time::SystemTime};

use askama::Template;
use axum::{
    body::{Body, to_bytes},
    extract::{FromRequestParts, Request},
    http::{header, request::Parts},
    middleware::Next,
    response::{Html, IntoResponse, Redirect, Response},
};
use liveuser::{Error, ErrorKind, LoginError, PermType, User};
use liveuser_axum::{AuthSession, CurrentUser, Rejection};

use crate::{App, envelope::MAX_BODY_BYTES, names::Languages};

/// What a page may say after a redirect, by the word in `?done=`. A link cannot choose its own text.
const NOTICES: [(&str, &str); 4] = [
    ("saved", "Saved."),
    ("removed", "Removed."),
    ("password", "Your password has changed, and your other sessions have ended."),
    ("logout", "You have logged out."),
];

/// The frame around a page, and who is looking at it.
#[derive(Clone)]
pub(crate) struct Page {
    pub(crate) app: Arc<App>,
    pub(crate) session: AuthSession,
    pub(crate) languages: Languages,
    /// The request's path, below the prefix.
    path: String,
    notice: Option<&'static str>,
}

impl Page {
    pub(crate) fn prefix(&self) -> &str {
        self.app.options.prefix()
    }

    pub(crate) fn user(&self) -> Option<&User> {
        self.session.user().ok().flatten()
    }

    pub(crate) fn is_admin(&self) -> bool {
        self.user().is_some_and(|user| user.perm_type() >= PermType::Admin)
    }

    pub(crate) fn csrf(&self) -> String {
        self.session.csrf_token().unwrap_or_default()
    }

    pub(crate) fn notice(&self) -> Option<&'static str> {
        self.notice
    }

    pub(crate) fn is_at(&self, path: &str) -> bool {
        self.path.starts_with(path.trim_end_matches('s'))
    }

    /// A redirect to `path`, below the prefix, where the page then says `done`.
    pub(crate) fn done(&self, path: &str, done: &str) -> Response {
        Redirect::to(&format!(
            "{}{path}{}done={done}",
            self.prefix(),
            if path.contains('?') { '&' } else { '?' }
        ))
        .into_response()
    }

    /// The page for what `work` ends in.
    pub(crate) async fn answer(
        &self,
        work: impl Future<Output = Result<Response, Rejection>>,
    ) -> Response {
        work.await.unwrap_or_else(|rejection| self.refuse(rejection))
    }

    pub(crate) fn refuse(&self, rejection: Rejection) -> Response {
        #[derive(Template)]
        #[template(path = "error.html")]
        struct Refusal<'a> {
            page: &'a Page,
            title: &'a str,
            message: String,
        }
        let title = rejection.status().canonical_reason().unwrap_or("Error");
        let body = render(&Refusal { page: self, title, message: sentence(&rejection) });
        with_body(rejection, body)
    }
}

impl FromRequestParts<Arc<App>> for Page {
    type Rejection = Rejection;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Rejection> {
        let done = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes())
            .find(|(key, _)| key == "done");
        Ok(Self {
            notice: done
                .and_then(|(_, done)| NOTICES.iter().find(|(word, _)| *word == done))
                .map(|(_, text)| *text),
            languages: Languages::new(
                parts.headers.get(header::ACCEPT_LANGUAGE).and_then(|value| value.to_str().ok()),
            ),
            path: parts.uri.path().to_owned(),
            session: AuthSession::from_request_parts(parts, app).await?,
            app: app.clone(),
        })
    }
}

/// Wraps every route that needs a login, so that no handler can forget it or the form's token.
pub(crate) async fn require_form_token(
    page: Page,
    user: Result<CurrentUser, Rejection>,
    request: Request,
    next: Next,
) -> Response {
    let checked = async {
        user?;
        if request.method().is_safe() {
            return Ok(next.run(request).await);
        }
        let (parts, body) = request.into_parts();
        let body = to_bytes(body, MAX_BODY_BYTES).await.map_err(Error::invalid)?;
        if !form_urlencoded::parse(&body)
            .any(|(key, token)| key == "csrf" && page.session.is_csrf_token(&token))
        {
            let message = "this form is from another session; load the page again";
            return Err(Rejection::explained(Error::new(ErrorKind::Forbidden, message)));
        }
        Ok(next.run(Request::from_parts(parts, Body::from(body))).await)
    };
    page.answer(checked).await
}

pub(crate) async fn not_found(page: Page) -> Response {
    page.refuse(Rejection::explained(Error::not_found("there is no such page")))
}

pub(crate) fn render(template: &impl Template) -> Response {
    match template.render() {
        Ok(html) => Html(html).into_response(),
        Err(error) => Rejection::from(LoginError::from(Error::unavailable(error))).into_response(),
    }
}

/// `body`, with the status and headers of `rejection`.
pub(crate) fn with_body(rejection: Rejection, body: impl IntoResponse) -> Response {
    let (mut parts, _) = rejection.into_response().into_parts();
    let (own, body) = body.into_response().into_parts();
    parts.headers.extend(own.headers);
    Response::from_parts(parts, body)
}

/// An error's message with a capital and a full stop.
pub(crate) fn sentence(message: &impl ToString) -> String {
    let message = message.to_string();
    let mut letters = message.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).chain(['.']).collect()
}

pub(crate) fn query_value(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

pub(crate) fn when(time: SystemTime) -> String {
    let seconds = time
        .duration_since(SystemTime::UNIX_EPOCH)
        .ok()
        .and_then(|since| since.as_secs().try_into().ok());
    let time = seconds.and_then(|seconds| jiff::Timestamp::from_second(seconds).ok());
    time.map(|time| time.strftime("%F %H:%M UTC").to_string()).unwrap_or_default()
}
