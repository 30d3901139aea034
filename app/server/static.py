"""Scripts and styles: which of them a page gets, and how they travel."""

import gzip
import re
from functools import lru_cache
from pathlib import Path

from bokeh.server.views.multi_root_static_handler import MultiRootStaticHandler
from bokeh.server.views.static_handler import StaticHandler
from tornado.web import StaticFileHandler

_TEXT = (".js", ".mjs", ".css", ".svg", ".html", ".json")
_SCRIPT = re.compile(r'<script type="text/javascript" src="([^"]+)"></script>')
_LOG_LEVEL = re.compile(
    r'<script type="text/javascript">\s*Bokeh\.set_log_level\(.*?\);\s*</script>'
)
# Panel links all of Bokeh's bundles. Its own imports the tables, though only for a table.
_REPLACED = {
    "bokeh-gl": "",
    "bokeh-tables": "assets/no_tables.js",
    "es-module-shims": "assets/no_shims.js",
}


def lighten(page: str) -> str:
    """The page without the bundles that it never uses, and shown while the others load."""

    def deferred(script: re.Match[str]) -> str:
        source = _REPLACED.get(script[1].rpartition("/")[2].partition(".")[0], script[1])
        return source and f'<script defer src="{source}"></script>'

    return _SCRIPT.sub(deferred, _LOG_LEVEL.sub("", page))


@lru_cache(maxsize=256)
def _zipped(path: str, modified: object) -> bytes:
    return gzip.compress(Path(path).read_bytes(), 6, mtime=0)


class _Compressed(StaticFileHandler):
    """Compresses each file once. Tornado would do so for every visitor, on the event loop."""

    async def get(self, path: str, include_body: bool = True) -> None:
        headers = self.request.headers
        welcome = "gzip" in headers.get("Accept-Encoding", "") and "Range" not in headers
        if not (welcome and include_body and path.endswith(_TEXT)):
            return await super().get(path, include_body)
        self.path = self.parse_url_path(path)
        asked = self.get_absolute_path(self.root, self.path)
        self.absolute_path = self.validate_absolute_path(self.root, asked)
        if self.absolute_path is None:
            return
        self.modified = self.get_modified_time()
        self.set_headers()
        if self.should_return_304():
            return self.set_status(304)
        self.set_header("Content-Encoding", "gzip")
        self.write(_zipped(self.absolute_path, self.modified))


class BokehFile(_Compressed, StaticHandler):
    """Its address holds a hash of it, so browsers keep it."""


class PanelFile(_Compressed, MultiRootStaticHandler):
    def get_cache_time(self, path: str, modified: object, mime_type: str) -> int:
        # A bundled library has its version in its path, as in katex@0.16.22.
        return self.CACHE_MAX_AGE if "@" in path or "v" in self.request.arguments else 0


class Asset(_Compressed):
    def set_extra_headers(self, path: str) -> None:
        # Ask each time, so that an upgrade never pairs a new page with an old script.
        self.set_header("Cache-Control", "no-cache")
