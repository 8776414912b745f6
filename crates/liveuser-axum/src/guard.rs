use std::{
    future::{Ready, ready},
    task::{Context, Poll},
};

use axum::{
    http::Request,
    response::{IntoResponse, Response},
};
use futures_util::future::Either;
use liveuser::{GroupId, Level, Right, User};
use tower::{Layer, Service};

use crate::{Rejection, extract::session};

/// A layer that turns away those who lack something. [`LiveUserLayer`](crate::LiveUserLayer) makes
/// them; give one to `route_layer`.
#[derive(Debug, Clone, Copy)]
pub struct Guard {
    need: Need,
    api: bool,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Need {
    Login,
    Right(Right, Level),
    Group(GroupId),
}

impl Guard {
    pub(crate) fn new(need: Need) -> Self {
        Self { need, api: false }
    }

    /// Answers anonymous requests with 401, never with a redirect.
    #[must_use]
    pub fn api(self) -> Self {
        Self { api: true, ..self }
    }

    fn admits(&self, user: &User) -> bool {
        match self.need {
            Need::Login => true,
            Need::Right(right, level) => user.level(right) >= Some(level),
            Need::Group(group) => user.is_in(group),
        }
    }

    fn refuse<B>(&self, request: Request<B>) -> Rejection {
        let parts = request.into_parts().0;
        let refusal = session(&parts.extensions).and_then(|session| {
            Ok(match session.user()? {
                Some(_) => Rejection::forbidden(),
                None if self.api => Rejection::unauthorized(),
                None => Rejection::anonymous(session, &parts),
            })
        });
        refusal.unwrap_or_else(|rejection| rejection)
    }
}

impl<S> Layer<S> for Guard {
    type Service = GuardService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        GuardService { guard: *self, inner }
    }
}

/// The service that a [`Guard`] makes.
#[derive(Debug, Clone)]
pub struct GuardService<S> {
    guard: Guard,
    inner: S,
}

impl<S: Service<Request<B>, Response = Response>, B> Service<Request<B>> for GuardService<S> {
    type Response = Response;
    type Error = S::Error;
    type Future = Either<S::Future, Ready<Result<Response, S::Error>>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let user =
            session(request.extensions()).ok().and_then(|session| session.user().ok().flatten());
        if user.is_some_and(|user| self.guard.admits(user)) {
            Either::Left(self.inner.call(request))
        } else {
            Either::Right(ready(Ok(self.guard.refuse(request).into_response())))
        }
    }
}
