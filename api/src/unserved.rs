//! What to tell a client that calls a part of Supabase that Daybook does not have.

use axum::http::{StatusCode, Uri};
use serde_json::json;

use crate::error::ApiError;

const BY_MAIL: &str = "use signInWithOtp, which mails a code and a link";
const SIGNED_URL: &str = "use download or createSignedUrl";

/// The start of a path, the calls that go there, and what to do instead. The first that fits counts.
const ADVICE: [(&str, &str, &str); 22] = [
    (
        "/auth/v1/signup",
        "signUp or signInAnonymously",
        "use signInWithOtp, which makes the account, or admin.createUser",
    ),
    ("/auth/v1/recover", "resetPasswordForEmail", BY_MAIL),
    ("/auth/v1/resend", "resend", BY_MAIL),
    ("/auth/v1/reauthenticate", "reauthenticate", BY_MAIL),
    ("/auth/v1/invite", "inviteUserByEmail", "use admin.generateLink with the type invite, or `daybook invite`"),
    (
        "/auth/v1/user/identities",
        "linking",
        "Google links by itself, at a sign-in with an address that it has verified",
    ),
    ("/auth/v1/user", "this call", "use getUser or updateUser"),
    (
        "/auth/v1/admin",
        "this admin call",
        "use createUser, listUsers, getUserById, updateUserById, deleteUser or generateLink",
    ),
    ("/auth/v1/.well-known", "a public signing key", "use getUser to check a token"),
    (
        "/auth/v1",
        "this call",
        "use signInWithOtp, signInWithPassword, or Google by signInWithOAuth or signInWithIdToken",
    ),
    ("/storage/v1/object/public", "a public URL", SIGNED_URL),
    ("/storage/v1/render", "`transform`", "images are served as they were stored, so use download or createSignedUrl"),
    ("/storage/v1/object/move", "move", "download the object, upload it again, and remove the old one"),
    ("/storage/v1/object/copy", "copy", "download the object, and upload it again"),
    ("/storage/v1/object/list-v2", "listV2", "use list"),
    ("/storage/v1/object/upload", "a signed upload", "use upload"),
    ("/storage/v1/upload", "a resumable upload", "use upload, which takes up to 10 MiB"),
    (
        "/storage/v1/object",
        "this bucket or call",
        "use upload, download, list, remove or createSignedUrl in note-images",
    ),
    ("/storage/v1", "managing buckets", "use the bucket note-images, which is always there"),
    ("/rest/v1", "this call", "use select, insert, upsert, update or delete on one table; /docs describes them"),
    ("/realtime/v1", "Realtime", "use GET /v1/sync/live, which says when to pull"),
    ("/graphql/v1", "GraphQL", "use /rest/v1"),
];

pub async fn no_route(uri: Uri) -> ApiError {
    let missing = || ApiError::not_found("there is no such route; /docs lists them");
    if uri.path().starts_with("/functions/v1/") {
        return ApiError::not_found("there is no such function; /docs lists them").with("code", "NOT_FOUND");
    }
    advice(StatusCode::NOT_FOUND, uri.path()).unwrap_or_else(missing)
}

pub async fn no_method(uri: Uri) -> ApiError {
    let status = StatusCode::METHOD_NOT_ALLOWED;
    let message = "this route takes only the methods in the Allow header";
    advice(status, uri.path()).unwrap_or_else(|| ApiError::new(status, "method_not_allowed", message))
}

fn advice(status: StatusCode, path: &str) -> Option<ApiError> {
    let (start, what, instead) = ADVICE.iter().find(|(start, ..)| path.starts_with(start))?;
    let message = format!("Daybook does not support {what}; {instead}");
    let error = ApiError::new(status, "not_supported", message.clone());
    Some(if start.contains("graphql") { error.with("errors", json!([{ "message": message }])) } else { error })
}
