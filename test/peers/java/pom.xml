<?xml version="1.0" encoding="UTF-8"?>
<!-- Only names the libraries: ../build.js has Maven copy them, and compiles Client.java with javac. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>clovedb</groupId>
  <artifactId>peer-client</artifactId>
  <version>0</version>
  <dependencies>
    <dependency>
      <groupId>com.authzed.api</groupId>
      <artifactId>authzed</artifactId>
      <version>1.2.0</version>
    </dependency>
    <dependency>
      <groupId>com.google.protobuf</groupId>
      <artifactId>protobuf-java-util</artifactId>
      <version>4.29.2</version>
    </dependency>
    <dependency>
      <groupId>com.google.code.gson</groupId>
      <artifactId>gson</artifactId>
      <version>2.11.0</version>
    </dependency>
  </dependencies>
</project>
