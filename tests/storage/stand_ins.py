"""Stand-ins for two object stores on the loopback address, with just the calls that Arrow makes."""

import io
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape


@contextmanager
def serving(store):
    """Yield the server's host and port, and its objects by name. There is one bucket."""
    with ThreadingHTTPServer(("127.0.0.1", 0), store) as server:
        server.objects = {}
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}", server.objects
        finally:
            server.shutdown()


def unchunked(stream):
    content = b""
    while size := int(stream.readline().partition(b";")[0], 16):
        content += stream.read(size)
        stream.readline()
    while stream.readline().strip():  # the trailers
        pass
    return content


class Store(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def respond(self):
        url = urlsplit(self.path)
        if self.headers.get("Transfer-Encoding") == "chunked":
            body = unchunked(self.rfile)
        else:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Content-Encoding") == "aws-chunked":
            body = unchunked(io.BytesIO(body))
        status, content, headers = self.answer(url.path, dict(parse_qsl(url.query, True)), body, self.server.objects)
        self.send_response(status)
        for name, value in {"Content-Length": len(content), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = respond

    def log_message(self, *_):
        pass

    def download(self, content):
        if "Range" not in self.headers:
            return 200, content, {}
        first, last = self.headers["Range"].removeprefix("bytes=").split("-")
        part = content[int(first) : int(last or len(content)) + 1]
        return 206, part, {"Content-Range": f"bytes {first}-{int(first) + len(part) - 1}/{len(content)}"}

    def listed(self, query, objects):
        """The files, and the folders in which further ones lie."""
        prefix = query.get("prefix", "")
        names = sorted(name for name in objects if name.startswith(prefix))
        deeper = [name for name in names if query.get("delimiter") and "/" in name[len(prefix) :]]
        folders = {name[: name.index("/", len(prefix)) + 1] for name in deeper}
        return [name for name in names if name not in deeper], sorted(folders)


class Gcs(Store):
    """Google's JSON API. As there, a folder has no object of its own unless a client makes one."""

    def answer(self, path, query, body, objects):
        def described(name):
            return {
                "bucket": "bucket",
                "name": name,
                "size": str(len(objects[name])),
                "updated": "2026-01-01T00:00:00Z",
            }

        def ok(content):
            return 200, json.dumps(content).encode(), {}

        name, _, target = (unquote(part) for part in path.partition("/o/")[2].partition("/rewriteTo/b/bucket/o/"))
        if path.startswith("/upload/") and self.command == "POST":
            return 200, b"", {"Location": f"http://{self.headers['Host']}{self.path}"}
        if path.startswith("/upload/"):
            objects[name := query["name"]] = body
            return ok(described(name))
        if path.endswith("/b/bucket"):
            return ok({"name": "bucket"})
        if not name:
            files, folders = self.listed(query, objects)
            return ok({"items": list(map(described, files)), "prefixes": folders})
        if name not in objects:
            return 404, b"{}", {}
        if target:
            objects[target] = objects[name]
            return ok({"done": True, "resource": described(target)})
        if self.command == "DELETE":
            del objects[name]
            return 204, b"", {}
        return self.download(objects[name]) if query.get("alt") == "media" else ok(described(name))


class S3WithOnePrefix(Store):
    """S3 as a role sees it that has rights below team/ alone. It is denied even the news that a key is missing."""

    def answer(self, path, query, body, objects):
        name = unquote(path).removeprefix("/bucket").removeprefix("/")
        denied = 403, b"<Error><Code>AccessDenied</Code></Error>", {}
        if "delete" in query:
            for key in body.decode().split("<Key>")[1:]:
                objects.pop(key.partition("</Key>")[0], None)
            return 200, b"<DeleteResult/>", {}
        if not query.get("prefix", name).startswith("team/"):
            return denied
        if not name:
            files, folders = self.listed(query, objects)
            found = [f"<Contents><Key>{escape(key)}</Key><Size>{len(objects[key])}</Size></Contents>" for key in files]
            found += [f"<CommonPrefixes><Prefix>{escape(key)}</Prefix></CommonPrefixes>" for key in folders]
            return 200, f"<ListBucketResult>{''.join(found)}</ListBucketResult>".encode(), {}
        if self.command == "POST":  # the start or the end of an upload, which here has one part
            tag = "InitiateMultipartUploadResult" if "uploads" in query else "CompleteMultipartUploadResult"
            return 200, f"<{tag}><UploadId>1</UploadId></{tag}>".encode(), {}
        if self.command == "PUT":
            source = self.headers.get("x-amz-copy-source")
            objects[name] = objects[unquote(source).lstrip("/").removeprefix("bucket/")] if source else body
            return 200, b"<CopyObjectResult/>" if source else b"", {"ETag": '"1"'}
        if name not in objects:
            return denied
        if self.command == "DELETE":
            del objects[name]
            return 204, b"", {}
        status, content, headers = self.download(objects[name])
        return status, content, headers | {"Last-Modified": "Thu, 01 Jan 2026 00:00:00 GMT"}
