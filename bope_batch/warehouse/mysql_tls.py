"""TLS wherever a MySQL server offers it, which PyMySQL does by itself only from release 1.2."""

import ssl
from typing import Any

import sqlalchemy as sa


def prefer_tls(engine: sa.Engine) -> None:
    """As in MySQL's PREFERRED mode, no certificate is checked. A url's own TLS options stand."""
    if engine.dialect.driver != "pymysql" or any(key.startswith("ssl") for key in engine.url.query):
        return
    driver: Any = engine.dialect.loaded_dbapi
    if driver.VERSION >= (1, 2):
        return
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE

    class Connection(driver.connections.Connection):
        def _request_authentication(self) -> None:
            # The server has just said what it offers, and nothing has been sent to it yet.
            flag = driver.constants.CLIENT.SSL
            if not getattr(self, "ssl", False) and self.server_capabilities & flag:
                self.ssl, self.ctx = True, context
                self.client_flag |= flag
            super()._request_authentication()

    @sa.event.listens_for(engine, "do_connect")
    def connect(_: object, __: object, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        return Connection(*arguments, **keywords)
