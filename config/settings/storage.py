"""Where PDFs and other stored files go: the data folder, or a bucket on R2 or S3."""

from typing import Any
from urllib.parse import urlsplit

from config.settings.environment import HOME, outside


def bucket_storage(*, bucket: str, endpoint: str, region: str, key_id: str, secret: str, prefix: str) -> dict[str, Any]:
    from botocore.config import Config

    on_aws = not endpoint or (urlsplit(endpoint).hostname or "").endswith(".amazonaws.com")
    # R2 rejects the checksum that boto3 adds by default, while S3's Object Lock wants one.
    checksums = "when_supported" if on_aws else "when_required"
    options = {
        "bucket_name": bucket,
        "endpoint_url": endpoint or None,
        "region_name": region or (None if on_aws else "auto"),
        "access_key": key_id or None,
        "secret_key": secret or None,
        "location": prefix.strip("/"),
        # Given a client_config, django-storages ignores its own signature_version option.
        "client_config": Config(
            signature_version="s3v4",
            request_checksum_calculation=checksums,
            response_checksum_validation=checksums,
            connect_timeout=10,
            read_timeout=30,
            retries={"mode": "standard"},
        ),
    }
    return {"BACKEND": "storages.backends.s3.S3Storage", "OPTIONS": options}


if outside("S3_BUCKET"):
    _files = bucket_storage(
        bucket=outside("S3_BUCKET"),
        endpoint=outside("S3_ENDPOINT_URL"),
        region=outside("S3_REGION"),
        key_id=outside("S3_ACCESS_KEY_ID"),
        secret=outside("S3_SECRET_ACCESS_KEY"),
        prefix=outside("S3_PREFIX"),
    )
else:
    _files = {"BACKEND": "django.core.files.storage.FileSystemStorage", "OPTIONS": {"location": HOME / "files"}}

STORAGES = {"default": _files, "staticfiles": {"BACKEND": "django.contrib.staticfiles.storage.StaticFilesStorage"}}
