import java.io.*;
import java.nio.charset.StandardCharsets;
import java.security.*;
import java.util.*;
import java.util.zip.*;

/** Prints the SHA-256 and the name of each entry. The arguments are "file" or "stream", and the archive. */
public class ReadZip {
  static final PrintStream OUT = new PrintStream(new BufferedOutputStream(System.out), false, StandardCharsets.UTF_8);

  public static void main(String[] args) throws Exception {
    if (args[0].equals("file")) {
      try (ZipFile zip = new ZipFile(args[1])) {
        for (ZipEntry entry : Collections.list(zip.entries())) {
          try (InputStream content = zip.getInputStream(entry)) {
            print(entry, content);
          }
        }
      }
    } else {
      try (ZipInputStream zip = new ZipInputStream(new BufferedInputStream(new FileInputStream(args[1]), 1 << 16))) {
        for (ZipEntry entry; (entry = zip.getNextEntry()) != null; ) print(entry, zip);
      }
    }
    OUT.flush();
  }

  static void print(ZipEntry entry, InputStream content) throws Exception {
    MessageDigest digest = MessageDigest.getInstance("SHA-256");
    new DigestInputStream(content, digest).transferTo(OutputStream.nullOutputStream());
    OUT.println(HexFormat.of().formatHex(digest.digest()) + " " + entry.getName());
  }
}
