"""Passes each request on to the Node app, so that mod_wsgi sees the app's answer as its own."""
from http.client import HTTPConnection

HOP_BY_HOP = {'connection', 'keep-alive', 'transfer-encoding'}


def end_to_end(headers):
    return [(name, value) for name, value in headers if name.lower() not in HOP_BY_HOP]


def application(environ, start_response):
    headers = ((key[5:].replace('_', '-'), value) for key, value in environ.items() if key.startswith('HTTP_'))
    app = HTTPConnection(environ['relay.upstream'])
    try:
        app.request(environ['REQUEST_METHOD'], environ['REQUEST_URI'], environ['wsgi.input'].read(),
                    dict(end_to_end(headers)))
        response = app.getresponse()
        start_response(f'{response.status} {response.reason}', end_to_end(response.getheaders()))
        while chunk := response.read1():
            yield chunk
    finally:
        app.close()
