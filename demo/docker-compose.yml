# docker compose -f demo/docker-compose.yml up --build
services:
  app:
    build:
      context: ..
      dockerfile: demo/Dockerfile
    init: true
    environment:
      MEDIA_URL: /protected
    volumes:
      - vault:/data

  nginx:
    image: nginx:stable
    depends_on:
      - app
    ports:
      # The demo has no passwords, so it is published on loopback only.
      - 127.0.0.1:8000:80
    volumes:
      # The same volume at another path. X-Accel-Redirect names a URL, so the two paths need not agree.
      - vault:/srv/vault:ro
      - ./nginx.conf:/etc/nginx/conf.d/default.conf:ro

volumes:
  vault:
