"""Answers with each path that a Python app might route by, one a line."""

import ntpath
import posixpath
import sys
import unicodedata
from urllib.parse import unquote, urljoin, urlparse, urlsplit
from wsgiref.simple_server import WSGIRequestHandler, make_server

READERS = [
    lambda target, info: info,
    lambda target, info: urlsplit(target).path,
    lambda target, info: urlparse(urljoin("http://app/", target)).path,
    lambda target, info: posixpath.normpath(info),
    lambda target, info: posixpath.normpath(unquote(info)),
    lambda target, info: ntpath.normpath("/" + info.lstrip("/\\")).replace("\\", "/"),
    lambda target, info: posixpath.normpath(unicodedata.normalize("NFKC", unquote(target.split("?")[0], errors="ignore"))),
]


class Handler(WSGIRequestHandler):
    def get_environ(self):
        return {**super().get_environ(), "REQUEST_URI": self.requestline.split()[1]}

    def log_message(self, *_):
        pass


def app(environ, start_response):
    start_response("200 OK", [])
    for read in READERS:
        try:
            yield f"routed {read(environ['REQUEST_URI'], environ['PATH_INFO'])}\n".encode()
        except ValueError:
            pass


make_server("127.0.0.1", int(sys.argv[1]), app, handler_class=Handler).serve_forever()
