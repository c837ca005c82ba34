//! Why a request does not get what it asked for.

use std::error::Error;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

/// It is sent as plain text.
pub(super) struct HttpError {
    status: StatusCode,
    reason: String,
}

impl HttpError {
    pub fn new(status: StatusCode, reason: &str) -> Self {
        Self { status, reason: format!("{reason}\n") }
    }

    pub fn not_found(reason: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, reason)
    }
}

impl<E: Error> From<E> for HttpError {
    fn from(cause: E) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, &cause.to_string())
    }
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        (self.status, self.reason).into_response()
    }
}
