FROM python:3.13-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/costbank && /opt/costbank/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.13-slim
COPY --from=build /opt/costbank /opt/costbank
RUN useradd --system --uid 10001 costbank && install -d -o costbank /data
ENV PATH=/opt/costbank/bin:$PATH COSTBANK_LEDGER=/data/costbank.db COSTBANK_HOST=0.0.0.0
USER costbank
WORKDIR /data
VOLUME /data
EXPOSE 8420
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8420/healthz')"]
ENTRYPOINT ["costbank"]
CMD ["serve"]
