FROM python:3.14-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY streams ./streams
RUN python -m venv /opt/halfcent \
    && /opt/halfcent/bin/pip install --no-cache-dir --constraint constraints.txt ".[avro,protobuf,files,disk,archive]"

FROM python:3.14-slim
COPY --from=build /opt/halfcent /opt/halfcent
# A new volume takes its owner from the directory that it is mounted on.
RUN useradd --uid 10001 --create-home halfcent && install -d -o 10001 /var/lib/halfcent
USER 10001
WORKDIR /home/halfcent
# Inside a container the server must listen on every address. Publish its port to loopback only.
ENV PATH="/opt/halfcent/bin:$PATH" HALFCENT_WEB_HOST=0.0.0.0 HALFCENT_WEB_PORT=6066
EXPOSE 6066
HEALTHCHECK --interval=5s --timeout=3s --start-period=60s \
    CMD ["python", "-c", "import os, urllib.request as u; u.urlopen(f\"http://127.0.0.1:{os.environ['HALFCENT_WEB_PORT']}/readyz\", timeout=2)"]
ENTRYPOINT ["halfcent"]
CMD ["run"]
