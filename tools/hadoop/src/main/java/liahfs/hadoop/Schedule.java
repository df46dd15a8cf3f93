package liahfs.hadoop;

import java.io.File;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.util.JsonSerialization;

/** What {@code liahfs splits} says about a job's views. Both input formats rest on it. */
public final class Schedule {
  /** The {@code liahfs} program on the driver; by default it is looked for on the path. */
  public static final String COMMAND = "liahfs.command";

  /** The mount point on the driver. Needed only with {@link #TASK_MOUNT}. */
  public static final String DRIVER_MOUNT = "liahfs.driver.mount";

  /** The mount point on the nodes that run tasks, if it is not the driver's. */
  public static final String TASK_MOUNT = "liahfs.task.mount";

  /**
   * The length at which a task reads its split. Java takes a failed {@code stat} for an empty file,
   * so only the end of the file may end a read.
   */
  public static final long TO_THE_END = Long.MAX_VALUE;

  private Schedule() {}

  /** One split: a file in the mount that a task reads whole. */
  public static final class Entry {
    /** The file's path on the driver. */
    public String path;

    /** The nodes that should read it. */
    public String[] hosts;

    /** An estimate of the work, in bytes scanned. Hadoop starts the largest splits first. */
    public long work;

    /** For the JSON reader. */
    public Entry() {}

    /** The file as Hadoop names it. */
    public Path file() {
      return new Path("file", null, path);
    }

    /** The split's nominal length; Spark would drop a split of length zero. */
    public long length() {
      return Math.max(work, 1);
    }
  }

  /** The splits of all of {@code views}. Reads none of their data. */
  public static List<Entry> of(Path[] views, Configuration conf) throws IOException {
    if (views.length == 0) {
      throw new IOException("The job has no input path");
    }
    JsonSerialization<Entry[]> json = new JsonSerialization<>(Entry[].class, false, false);
    List<Entry> entries = new ArrayList<>();
    for (Path view : views) {
      if (!"file".equals(view.getFileSystem(conf).getUri().getScheme())) {
        throw new IOException(view + " is not in a liahfs mount: start it with file://");
      }
      String text = run(conf.get(COMMAND, "liahfs"), "splits", view.toUri().getPath(), "--json");
      entries.addAll(Arrays.asList(json.fromJson(text)));
    }
    return entries;
  }

  /** A split's file as this task's node names it. */
  public static Path onThisNode(Path file, Configuration conf) throws IOException {
    String here = conf.get(TASK_MOUNT);
    if (here == null) {
      return file;
    }
    String there = conf.get(DRIVER_MOUNT, "").replaceAll("/+$", "");
    String path = file.toUri().getPath();
    if (there.isEmpty() || !path.startsWith(there + "/")) {
      throw new IOException(TASK_MOUNT + " needs " + DRIVER_MOUNT + " to be the start of " + path);
    }
    return new Path("file", null, here + path.substring(there.length()));
  }

  private static String run(String... command) throws IOException {
    File output = Files.createTempFile("liahfs", ".json").toFile();
    File errors = Files.createTempFile("liahfs", ".log").toFile();
    try {
      Process process =
          new ProcessBuilder(command).redirectOutput(output).redirectError(errors).start();
      if (waitFor(process) != 0) {
        throw new IOException(String.join(" ", command) + " failed: " + read(errors).trim());
      }
      return read(output);
    } finally {
      Files.delete(output.toPath());
      Files.delete(errors.toPath());
    }
  }

  private static int waitFor(Process process) throws InterruptedIOException {
    try {
      return process.waitFor();
    } catch (InterruptedException e) {
      process.destroy();
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("Interrupted while waiting for liahfs splits");
    }
  }

  private static String read(File file) throws IOException {
    return new String(Files.readAllBytes(file.toPath()), StandardCharsets.UTF_8);
  }
}
