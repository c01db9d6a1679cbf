# The Kotlin example on TaskBridge's Android SDK. The suite builds it with Maven, and prints NOT TESTED if the SDK
# cannot be had.
if ! command -v mvn >/dev/null; then
  apt-get update -qq
  apt-get install -y -qq maven default-jdk-headless
fi

npm run test:interop -- android
