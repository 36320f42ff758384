"""OpenStack Swift's S3 API in one process, on loopback. Usage: start-swift.py PORT EMPTY_FOLDER

The access key is test:tester and the secret is testing. Unlike the S3 mocks on npm, Swift checks signatures.
"""
import os
import sys

import eventlet
import eventlet.wsgi
from swift.common import utils

utils.eventlet_monkey_patch()
utils.HASH_PATH_PREFIX = utils.HASH_PATH_SUFFIX = b'test'  # otherwise read from /etc/swift

from swift.common.http_protocol import SwiftHttpProtocol
from swift.common.ring import RingBuilder
from swift.common.wsgi import ConfigString, loadapp

port, folder = int(sys.argv[1]), sys.argv[2]
os.makedirs(f'{folder}/disk')
DEFAULTS = f'[DEFAULT]\nswift_dir={folder}\ndevices={folder}\nmount_check=false\nfallocate_reserve=0\n'

PROXY = '''
[pipeline:main]
pipeline=s3api tempauth slo proxy-server
[filter:s3api]
use=egg:swift#s3api
[filter:tempauth]
use=egg:swift#tempauth
user_test_tester=testing .admin
# Joins the parts of a multipart upload.
[filter:slo]
use=egg:swift#slo
[app:proxy-server]
use=egg:swift#proxy
account_autocreate=true
'''


def serve(socket, app):
    return eventlet.spawn(eventlet.wsgi.server, socket, app, protocol=SwiftHttpProtocol,
                          log_output=False, capitalize_response_headers=False)


for kind in ('account', 'container', 'object'):
    socket = eventlet.listen(('127.0.0.1', 0))
    ring = RingBuilder(1, 1, 1)
    ring.add_dev(dict(id=0, region=1, zone=1, weight=1, ip='127.0.0.1', port=socket.getsockname()[1], device='disk'))
    ring.rebalance()
    ring.get_ring().save(f'{folder}/{kind}.ring.gz')
    serve(socket, loadapp(ConfigString(f'{DEFAULTS}[pipeline:main]\npipeline=s\n[app:s]\nuse=egg:swift#{kind}\n')))

proxy = loadapp(ConfigString(DEFAULTS + PROXY))


class NoCache:
    """Stands in for memcached, which tempauth insists on."""

    def __getattr__(self, name):
        return lambda *args, **kwargs: None


def app(env, start_response):
    return proxy({**env, 'swift.cache': NoCache()}, start_response)


serve(eventlet.listen(('127.0.0.1', port)), app).wait()
