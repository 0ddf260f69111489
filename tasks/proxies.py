"""An office's proxy cannot reach this machine's own servers, and must not see their calls."""

import os
import re
import sys
import urllib.request
from contextlib import suppress
from urllib.parse import urlsplit

from alpha_ewm.tasks.environment import LOOPBACK

_SERVER_VARIABLES = ("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI", "PREFECT_API_URL")


def bypass_proxy() -> None:
    """Through the environment, which every library and every child process reads."""
    if not urllib.request.getproxies_environment() and not _adopt_system_proxy():
        return
    # Libraries differ in which spelling they read first.
    hosts = f"{os.environ.get('no_proxy', '')},{os.environ.get('NO_PROXY', '')}".split(",")
    listed = dict.fromkeys(filter(None, map(str.strip, (*hosts, *LOOPBACK))))
    os.environ["no_proxy"] = os.environ["NO_PROXY"] = "*" if "*" in listed else ",".join(listed)


def _adopt_system_proxy() -> bool:
    """Copy the proxy in the settings of Windows or macOS, if there is one.

    httpx takes that proxy but not its exceptions, so `no_proxy` is needed. Once that is set,
    Python no longer reads the system's settings, and downloads would lose their proxy.
    """
    if not (proxies := urllib.request.getproxies()):
        return False
    servers = (urlsplit(os.environ.get(name, "")).hostname for name in _SERVER_VARIABLES)
    direct = [host for host in servers if host and urllib.request.proxy_bypass(host)]
    # `no_proxy` has a form for "*.example.org", and none for "10.*" or "<local>".
    names = (re.fullmatch(r"\*?(\.?[\w-][\w.-]*)", one.strip()) for one in _system_exceptions())
    os.environ["no_proxy"] = ",".join([*direct, *(name[1] for name in names if name)])
    for scheme in proxies.keys() & {"http", "https"}:
        os.environ[f"{scheme}_proxy"] = proxies[scheme]
    return True


def _system_exceptions() -> list[str]:
    """From where `urllib.request.proxy_bypass` reads them."""
    if sys.platform == "win32":
        import winreg

        place = r"Software\Microsoft\Windows\CurrentVersion\Internet Settings"
        with suppress(OSError), winreg.OpenKey(winreg.HKEY_CURRENT_USER, place) as settings:
            return str(winreg.QueryValueEx(settings, "ProxyOverride")[0]).split(";")
    if sys.platform == "darwin":
        with suppress(ImportError):
            from _scproxy import _get_proxy_settings

            return [one for one in _get_proxy_settings().get("exceptions", ()) if one]
    return []
